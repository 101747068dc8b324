# How hook.pl and command.pl reach a daemon. The build puts this before each of them, and fills in the hash.
# They run under `-t`, which makes Perl ignore the user's PERL5OPT and PERL5LIB. They load no module, as even Socket
# would triple the time.
$SIG{__WARN__} = sub { };
$SIG{PIPE} = sub { };

sub read_all {
  my ($handle) = @_;
  binmode $handle;
  local $/;
  return <$handle> // "";
}

# False if the handle took less than all of the bytes.
sub write_all {
  my ($handle, $bytes) = @_;
  my $would_block = $^O eq "darwin" ? 35 : 11;
  while (length $bytes) {
    my $written = syswrite($handle, $bytes);
    return if !$written && $! != $would_block;
    $written ? substr($bytes, 0, $written, "") : select(undef, undef, undef, 0.005);
  }
  return 1;
}

sub json {
  my ($text) = @_;
  $text =~ s/(["\\\x00-\x1f])/sprintf "\\u%04x", ord $1/ge;
  return qq("$text");
}

# As `homeFolder` in src/api/home.ts.
sub home_folder {
  return $ENV{WAYMARK_HOME} if length $ENV{WAYMARK_HOME};
  return unless $ENV{HOME};
  return "$ENV{HOME}/Library/Application Support/waymark" if $^O eq "darwin";
  return ($ENV{XDG_DATA_HOME} || "$ENV{HOME}/.local/share") . "/waymark";
}

# As `installedBuild` in src/api/home.ts.
sub installed_build {
  open(my $package, "<", __FILE__ =~ s{[^/]*$}{../package.json}r) or return;
  return read_all($package) =~ /"version":\s*"([^"]*)"/ && "$1+SOURCE_HASH";
}

sub current_directory {
  return readlink("/proc/self/cwd") // $ENV{PWD};
}

# Sends a request with these JSON fields and the caller's shell. Returns the socket and whether all was sent, or nothing
# if no daemon is there.
sub post {
  my ($home, $route, $fields) = @_;
  my ($build, $directory, $path) = (scalar installed_build(), current_directory(), "$home/run/daemon.sock");
  # A home folder with a longer path has its socket elsewhere.
  return if !$home || !$build || !$directory || length $path > 100;
  my ($af_unix, $sock_stream) = (1, 1);
  my $family = $^O eq "darwin" ? pack("CC", 0, $af_unix) : pack("S", $af_unix);
  socket(my $socket, $af_unix, $sock_stream, 0) or return;
  connect($socket, "$family$path\0") && binmode($socket) or return;
  my $variables = join ",", map { json($_) . ":" . json($ENV{$_}) } keys %ENV;
  my $body = sprintf '{%s,"$caller":{"env":{%s},"umask":%d,"directory":%s}}', $fields, $variables, umask, json($directory);
  my $head = "POST $route HTTP/1.0\r\nhost: localhost\r\nwaymark-build: $build\r\ncontent-length: " . length $body;
  return ($socket, scalar write_all($socket, "$head\r\n\r\n$body"));
}

sub is_readable {
  my ($socket, $seconds) = @_;
  vec(my $readable = "", fileno $socket, 1) = 1;
  return select($readable, undef, undef, $seconds) > 0;
}
