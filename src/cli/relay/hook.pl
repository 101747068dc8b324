# Sends an agent's hook to a running daemon of this build, and otherwise runs COMMAND, which can do everything.
# Usage: perl -t hook.pl COMMAND... hook AGENT EVENT
$SIG{ALRM} = sub { exit 0 };
alarm 3;

my ($agent, $event) = @ARGV[-2, -1];
my $wait_seconds = 2.5;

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

my $payload = read_all(\*STDIN);
run_command($payload) if $event eq "prompt" && index($payload, "waymark-rewind") >= 0;
# COMMAND names the home folder unless that is the default.
my $home = (map { /^WAYMARK_HOME=(.+)/s } @ARGV)[0] // home_folder();
my $fields = sprintf '"agent":%s,"event":%s,"payload":%s,"cwd":%s,"notify":true',
  map { json($_) } $agent, $event, $payload, current_directory();
my ($daemon, $was_sent) = post($home, "/v1/hook", $fields) or run_command($payload);

exit 0 unless is_readable($daemon, $wait_seconds);
my ($response, $count) = ("", 0);
1 while $count = sysread($daemon, $response, 65536, length $response);
my ($answer) = $response =~ /\r\n\r\n(.*)/s;

# A socket is reset only if the daemon closed it with some of the request unread.
my $was_unread = $response eq "" && (!$was_sent || !defined $count);
run_command($payload) if $was_unread || $answer =~ /^\{"error":\{"code":"(stale-daemon|daemon-stopping)"/;
exit 0 if $event ne "turn";
# COMMAND shows a notice, and keeps the count of the turns that have failed.
run_command($answer, "--answered") if $answer !~ /"notice":null\}$/ || -e "$home/run/hook-failures";
