# Has a running daemon of this build run a command and word its output, and otherwise runs the command in Node.
# `@ARGV` is the launcher's path and then the command's arguments. src/api/relay.ts describes the messages.
my ($launcher, @args) = @ARGV;
my ($check_seconds, $most_silent_checks) = (5, 6);
delete $ENV{PERL_BADLANG};

# Output to a closed descriptor is dropped, as in Node. Otherwise a file that Perl reads, or the socket, would take its place.
my ($get_flags, $may_write) = (3, 3);
fcntl($_, $get_flags, 0) & $may_write or open($_, ">", "/dev/null") for \*STDOUT, \*STDERR;

# Replaces this process with Node. Given the code of a failure, Node only reports that.
sub run_in_node {
  my ($failure) = @_;
  $ENV{WAYMARK_RELAY_FAILURE} = $failure if $failure;
  exec { "/usr/bin/env" } "env", "node", $launcher, @args;
  exit 127;
}

sub columns {
  my ($get_window_size, $size) = ($^O eq "darwin" ? 0x40087468 : 0x5413, "\0" x 8);
  return ioctl(STDERR, $get_window_size, $size) ? (unpack "SS", $size)[1] : 0;
}

my $fields = sprintf '"args":[%s],"isTerminal":{"stdin":%s,"stdout":%s,"stderr":%s},"columns":%d',
  join(",", map { json($_) } @args), map({ $_ ? "true" : "false" } !!-t STDIN, !!-t STDOUT, !!-t STDERR), columns();
my ($daemon, $was_sent) = post(scalar home_folder(), "/relay", $fields) or run_in_node();
binmode $_ for STDOUT, STDERR;

my ($received, $has_begun, $silent_checks, $output_failed) = ("", 0, 0, 0);
my $broken_pipe = 32;
while (1) {
  # Checks are counted, not timed, so that a command that was itself suspended does not blame the daemon.
  unless (is_readable($daemon, $check_seconds)) {
    run_in_node("daemon-stuck") if ++$silent_checks >= $most_silent_checks;
    next;
  }
  $silent_checks = 0;
  my $count = sysread($daemon, $received, 65536, length $received);
  # A socket is reset only if the daemon closed it with some of the request unread.
  run_in_node(!$has_begun && (!$was_sent || !defined $count) ? undef : "daemon-died") unless $count;
  unless ($has_begun) {
    $received =~ s/^\S+ (\d+) .*?\r\n\r\n//s or next;
    run_in_node() if $1 != 200;
    $has_begun = 1;
  }
  while ((my $end = index($received, "\0")) >= 0) {
    my ($kind, $text) = unpack "a a*", substr(substr($received, 0, $end + 1, ""), 0, -1);
    # A reader may close the pipe early, as `head` does.
    $output_failed = 1 if $kind eq "o" && !write_all(\*STDOUT, $text) && $! != $broken_pipe;
    write_all(\*STDERR, $text) if $kind eq "e";
    run_in_node() if $kind eq "n";
    exit($output_failed || $text) if $kind eq "x";
  }
}
