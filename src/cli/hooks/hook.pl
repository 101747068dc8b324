# Sends an agent's hook to a running daemon of this build, and otherwise runs COMMAND, which can do everything.
# Usage: perl -t hook.pl COMMAND... hook AGENT EVENT
# `-t` makes Perl ignore the user's PERL5OPT and PERL5LIB. No module is loaded, as even Socket would triple the time.
$SIG{__WARN__} = sub { };
$SIG{ALRM} = sub { exit 0 };
alarm 3;

my ($agent, $event) = @ARGV[-2, -1];
my $wait_seconds = 2.5;

sub read_all {
  my ($handle) = @_;
  binmode $handle;
  local $/;
  return <$handle> // "";
}

sub json {
  my ($text) = @_;
  $text =~ s/(["\\\x00-\x1f])/sprintf "\\u%04x", ord $1/ge;
  return qq("$text");
}

# Replaces this process with COMMAND, which reads `$input`.
sub run_command {
  my ($input, @options) = @_;
  alarm 0;
  my $writer = open(STDIN, "-|") // exit 1;
  if ($writer == 0) {
    binmode STDOUT;
    print $input;
    exit 0;
  }
  exec { $ARGV[0] } @ARGV, @options;
  exit 1;
}

# As `homeFolder` in src/api/home.ts. COMMAND names the home folder unless that is the default.
sub home_folder {
  my ($named) = map { /^WAYMARK_HOME=(.*)/s } @ARGV;
  return $named || $ENV{WAYMARK_HOME} if $named || $ENV{WAYMARK_HOME};
  return unless $ENV{HOME};
  return "$ENV{HOME}/Library/Application Support/waymark" if $^O eq "darwin";
  return ($ENV{XDG_DATA_HOME} || "$ENV{HOME}/.local/share") . "/waymark";
}

# As `installedBuild` in src/api/home.ts. The build fills in the hash.
sub installed_build {
  open(my $package, "<", __FILE__ =~ s{[^/]*$}{../package.json}r) or return;
  return read_all($package) =~ /"version":\s*"([^"]*)"/ && "$1+SOURCE_HASH";
}

sub connect_to {
  my ($path) = @_;
  my ($af_unix, $sock_stream) = (1, 1);
  my $family = $^O eq "darwin" ? pack("CC", 0, $af_unix) : pack("S", $af_unix);
  # A home folder with a longer path has its socket elsewhere.
  return if length $path > 100;
  socket(my $socket, $af_unix, $sock_stream, 0) or return;
  return connect($socket, "$family$path\0") && binmode($socket) && $socket;
}

my $payload = read_all(\*STDIN);
run_command($payload) if $event eq "prompt" && index($payload, "waymark-rewind") >= 0;
my $home = home_folder();
my $build = installed_build();
my $directory = readlink("/proc/self/cwd") // $ENV{PWD};
my $daemon = $home && $build && $directory && connect_to("$home/run/daemon.sock") or run_command($payload);

my $variables = join ",", map { json($_) . ":" . json($ENV{$_}) } keys %ENV;
my $caller = sprintf '{"env":{%s},"umask":%d,"directory":%s}', $variables, umask, json($directory);
my $body = sprintf '{"agent":%s,"event":%s,"payload":%s,"cwd":%s,"notify":true,"$caller":%s}',
  map({ json($_) } $agent, $event, $payload, $directory), $caller;
my $unsent = "POST /v1/hook HTTP/1.0\r\nhost: localhost\r\nwaymark-build: $build\r\n";
$unsent .= "content-length: " . length($body) . "\r\n\r\n$body";
$SIG{PIPE} = sub { };
while (length $unsent) {
  my $written = syswrite($daemon, $unsent) or last;
  substr($unsent, 0, $written, "");
}

vec(my $readable = "", fileno $daemon, 1) = 1;
exit 0 if select($readable, undef, undef, $wait_seconds) < 1;
my ($response, $count) = ("", 0);
1 while $count = sysread($daemon, $response, 65536, length $response);
my ($answer) = $response =~ /\r\n\r\n(.*)/s;

# A socket is reset only if the daemon closed it with some of the request unread.
my $was_unread = $response eq "" && (length $unsent || !defined $count);
run_command($payload) if $was_unread || $answer =~ /^\{"error":\{"code":"(stale-daemon|daemon-stopping)"/;
exit 0 if $event ne "turn";
# COMMAND shows a notice, and keeps the count of the turns that have failed.
run_command($answer, "--answered") if $answer !~ /"notice":null\}$/ || -e "$home/run/hook-failures";
