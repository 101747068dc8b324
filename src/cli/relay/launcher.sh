# The first lines of the `waymark` command. The build marks each so that Node passes over it, and the same file is the script
# that Node runs. So every line must be a whole command.

# The command's name, after the program's own options.
waymark_name() { while :; do case $1 in -C) [ $# -gt 1 ] && shift 2 || return ;; --json) shift ;; *) waymark_command=$1; return ;; esac; done; }
waymark_name "$@"

# The relay is beside the file that `$0` links to. The last match clears the path's taint, under which Perl 5.36 fails to compile it.
waymark_relay='$SIG{__WARN__} = sub { }; $path = $ARGV[0]; $path = $to =~ m{^/} ? $to : $path =~ s{[^/]*$}{$to}r while $to = readlink $path; $path =~ s{^(?!/)}{./}; ($folder) = $path =~ m{(.*)/}s; -r "$folder/command.pl" ? do "$folder/command.pl" : exec "node", @ARGV; exit 1'
case $waymark_command in save | restore | status | undo) [ ! -x /usr/bin/perl ] || PERL_BADLANG=0 exec /usr/bin/perl -t -C0 -e "$waymark_relay" -- "$0" "$@" ;; esac

# dash drops variables whose names are no identifiers, such as bash's exported functions. An agent or a script that
# Waymark starts must get them, so main.ts puts them back.
waymark_dropped() { LC_ALL=C grep -sazv "$@" '^[A-Za-z_][A-Za-z0-9_]*=' "/proc/$$/environ"; }
[ -r "/proc/$$/environ" ] && waymark_dropped -q 2>/dev/null && export WAYMARK_DROPPED_VARIABLES="$(waymark_dropped | base64)"
exec node "$0" "$@"
