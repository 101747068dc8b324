# The first lines of the `waymark` command. The build marks each so that Node passes over it, and the same file is the script
# that Node runs. So every line must be a whole command. Bash takes `-e` and `-u` from an exported SHELLOPTS.

# The command's name, after the program's own options.
waymark_name() { waymark_command=; while [ $# -gt 0 ]; do case $1 in -C) [ $# -gt 1 ] || break; shift 2 ;; --json) shift ;; *) waymark_command=$1; break ;; esac; done; }
waymark_name "$@"

# The relay is beside the file that `$0` links to. The last match clears the path's taint, under which Perl 5.36 fails to compile it.
waymark_relay='$SIG{__WARN__} = sub { }; $path = $ARGV[0]; $path = $to =~ m{^/} ? $to : $path =~ s{[^/]*$}{$to}r while $to = readlink $path; $path =~ s{^(?!/)}{./}; ($folder) = $path =~ m{(.*)/}s; -r "$folder/command.pl" ? do "$folder/command.pl" : exec "node", @ARGV; print STDERR "error: the relay failed: ", $@ || "$!\n"; exit 1'
case $waymark_command in save | restore | status | undo) [ ! -x /usr/bin/perl ] || PERL_BADLANG=0 exec /usr/bin/perl -t -C0 -e "$waymark_relay" -- "$0" "$@" ;; esac

# dash drops variables whose names are no identifiers, such as bash's exported functions. An agent or a script that
# Waymark starts must get them, so main.ts puts them back. They go in parts, because Linux allows one variable only 128 KiB.
waymark_dropped() { LC_ALL=C grep -sazv "$@" '^[A-Za-z_][A-Za-z0-9_]*=' "/proc/$$/environ"; }
waymark_pass_on() { waymark_count=0; for waymark_part in $(waymark_dropped | base64 -w 65536); do export "WAYMARK_DROPPED_$waymark_count=$waymark_part"; waymark_count=$((waymark_count + 1)); done; }
[ -r "/proc/$$/environ" ] && waymark_dropped -q 2>/dev/null && waymark_pass_on
exec node "$0" "$@"
