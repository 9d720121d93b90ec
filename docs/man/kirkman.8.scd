kirkman(8)

# NAME

kirkman - serve a set of disks as one erasure-coded block device

# SYNOPSIS

*kirkman* _COMMAND_ [_ARGUMENT_]... [_OPTION_]...

*kirkman* *--help* | *--version*

# EXAMPLE

With the array described in _/etc/kirkman/tank.toml_:

```
kirkman create tank
systemctl enable --now kirkman@tank kirkman-attach@tank
systemctl enable --now kirkman-scrub@tank.timer
mkfs.ext4 /dev/kirkman/tank
kirkman status tank
```

# DESCRIPTION

Kirkman is a RAID daemon in user space. It spreads data over its members (disks,
files or NBD servers) with an erasure code, checksums every block, and exports
the result over NBD. It answers a write once that is in the _stage_, a file in
memory that outlives the daemon but not the boot.

_CONFIG_ is a *kirkman.toml*(5) file, or the name of one in _/etc/kirkman_.
_DISK_ is a member's index or path. A relative _PATH_ starts from the working
directory; a relative _DISK_ is also tried from the config's folder. _SIZE_ and
_TIME_ are written as in the config.

Options may stand before or after the arguments. Every command has *--help*, and
every one that reports has *--json*. *--version* also gives the on-disk format
and the SIMD kernel in use.

A step that is probably a slip, such as failing a disk that the array cannot do
without, prints a warning. If standard input is a terminal the command then
asks, and exits 1 unless the answer is yes; *--yes* skips the question. In a
script it goes ahead.

# CHOOSING A LAYOUT

*plan* *--disks* _N_ [*--all*] [*--tolerate* _T_] [*--domain-size* _D_]
	Ranks layouts for _N_ disks beside RAID-6, RAID-60 and triple parity, and
	shows the first choice and the best for each aim, or with *--all* every one.
	_N_ may be a list of sizes, such as 4x8TB,6x20TB; the first choice then has
	zones, which use the larger disks too.
	Its *--help* lists the options of the reliability model.

*code* _SPEC_ [*--fatal* _T_] [*--effort* _N_] [*--matrix*]
	Builds and verifies a code, and counts its fatal sets of up to _T_ disks.
	Its *--help* lists the families of codes.

# MAKING AND RUNNING AN ARRAY

*create* _CONFIG_ [*--force*] [*--compatible*] [*--yes*]
	Labels the members. If any holds a filesystem, a partition table, a label or
	other data, is in use, or is listed twice, none is written to. *--force*
	overwrites contents, but never a disk in use. *--compatible* leaves out the
	format features that release 1 lacks, until *upgrade*.

*check* _CONFIG_
	Validates the file and the members without writing, whether or not the
	daemon runs. Before *create*, it reports what that would refuse. Afterwards
	it reports a file that contradicts the labels, members that are missing,
	doubled, out of sync or under a partition table, and hot spares that could
	not take over.

*serve* _CONFIG_ [_OPTION_]...
	Runs the daemon in the foreground. SIGTERM and SIGINT drain it and stop it.
	SIGHUP reloads the keys that *kirkman.toml*(5) marks (reload).

	*--read-only*
		Writes nothing to any member, or to the stage. On shared members it
		stops once another daemon has started the array.

	*--write-through*
		The same as *write_through* in *kirkman.toml*(5).

	*--force*
		Starts without a majority of the members. Make sure that the others are
		not being served. It also passes over a stage that a frozen daemon
		holds, losing that daemon's unflushed writes, or one that may be a copy's.
		It never overrides an owner that is running.

	*--wait-for-disks* _TIME_
		Waits this long for late members before starting degraded.

	*--run* _CMD_
		Runs the shell command with *$uri* set to the export, stops when it
		ends, and exits with its status.

	*--verbose*
		Logs debugging messages too.

*attach* _CONFIG_ [_DEVICE_] [*--foreground*] [*--reconnect-timeout* _TIME_] [*--json*]
	Connects the kernel's NBD client, and connects it again whenever the daemon
	restarts. I/O waits up to _TIME_ (10 min) for that. The device follows the
	export's size, even while it is mounted.

*detach* _CONFIG_ [*--force*]
	Flushes and disconnects that device. *--force* does so even if it is in use.

# WATCHING

*list* [*--json*]
	Prints a line for each config in _/etc/kirkman_: its state, size, disks
	online, failures that can still be survived, and number of warnings. An
	array with no daemon is *stopped*; a file with a mistake is *invalid*.

*status* _CONFIG_ [*--all*] [*--watch*] [*--interval* _TIME_]
	Shows the state, the failures that can still be survived, hot spares,
	warnings, progress, and a map of the members. Past 32 members only those in
	trouble are listed, unless *--all* is given. *--watch* repeats it every
	_TIME_ (1 s). Unless the array is healthy, it also says what happened, what is
	at risk, and which command to type next.

*events* _CONFIG_ [*--new*] [*--no-follow*]
	Prints recent events, then new ones until the daemon stops: as sentences on a
	terminal, and otherwise, or with *--json*, as lines of JSON. *--new* leaves
	out the first part, and *--no-follow* the second.

*alert* _CONFIG_ [*--died*]
	Sends a test alert through the event command, by way of the daemon if it is
	running, and exits 1 if that command fails. *--died* says instead that the
	daemon has died; it is for whatever supervises the daemon.

*iostat* _CONFIG_ [*--interval* _TIME_] [*--count* _N_]
	Shows rates, latency and queue depth, for the export and each member: since
	the daemon started or, with *--interval*, for each _TIME_ until it is
	interrupted. *--count* stops after _N_ periods.

*history* _CONFIG_ [*--commands*]
	Shows the commands that changed the array and its changes of state, or only
	the first, with their dates. They are kept on the members, so it needs no
	daemon.

*metrics* _CONFIG_
	Prints metrics in Prometheus's text format.

*locate* _CONFIG_ _OFFSET_
	Shows the members and offsets that hold a byte of the export, its checks and
	its repair groups.

# MAINTENANCE

Rebuilds, scrubs, balances and reshapes run in the background. With *--wait*, a
command follows its work to the end, with a progress bar on a terminal.
Interrupting the command does not stop the work.

*fail* _CONFIG_ _DISK_ [*--yes*] [*--wait*]
	Takes a member out. During a replacement, a path names the old disk or the
	new one, here and for *online*.

*online* _CONFIG_ _DISK_ [*--wait*]
	Brings it back, and copies to it what it missed.

*replace* _CONFIG_ _DISK_ _PATH_ [*--force*] [*--yes*] [*--wait*]
	Rebuilds a member onto _PATH_. A member that still works stays in use until
	the end. A missing file is made. *--force* overwrites what _PATH_ holds.

*grow* _CONFIG_ _PATH_... [*--force*] [*--yes*] [*--wait*]
	Adds data disks to an array with fixed placement whose code has room
	(*data=*_N_). No data is read or moved. An attached device has the new size at
	once, and other clients when they reconnect. On an array that is rotated,
	declustered or has zones, it is *reshape --add* with *--wait*.

*reshape* _CONFIG_ [_OPTION_...]
	Changes the layout while the array serves. With no option it takes in the room
	that larger disks have, or follows the reshape that is under way. It works on
	a full array, resumes after a crash, obeys *rebuild_limit* and yields to a
	rebuild. The export has its new room at the end. An array of release 1 needs
	*upgrade* first.

	*--add* _PATH_...
		New disks. A missing file is made. *--force* overwrites what they hold.

	*--remove* _DISK_...
		Disks that leave. At the end the others are numbered anew.

	*--code* _SPEC_
		The new code, or "auto". Without it the code stays or, if it does not fit
		the disks, becomes one that survives as many failures.

	*--placement* _P_, *--distributed-spares* _N_
		As in *kirkman.toml*(5). They stay unless they are given.

	*--size* _SIZE_
		The export's new size. A smaller one is refused unless all beyond it reads
		as zero. Without it the export gets all the room.

	*--dry-run*
		Shows the array before and after, and how much would move.

	*--wait*, *--yes*
		Follow it to the end; go on although fewer failures will be survived.

*clear* _CONFIG_ [_DISK_]
	Resets the lifetime error counts of one disk, or of all. It brings no disk
	back.

*upgrade* _CONFIG_ [*--dry-run*] [*--yes*]
	Turns on the newer features of the on-disk format, whether the array is
	running or stopped. No data is moved. It cannot be undone: a release that
	lacks one of them refuses the array from then on. *--dry-run*, like *status*,
	says what it would bring.

*scrub* _CONFIG_ [*--wait* [*--strict*]]
	Verifies checksums and parity, and repairs what it can. With *--strict* it
	exits 1 if anything is lost or a repair did not stick.

*balance* _CONFIG_ [*--dry-run*] [*--wait*]
	Moves busy chunks so that members carry equal load. *--dry-run* shows the
	load before and after, and moves nothing.

*wait* _CONFIG_ [*--timeout* _TIME_]
	Returns when no background work is left. It exits 1, as *--wait* does, if the
	work is paused.

*pause* _CONFIG_ [_TASK_]
	Holds _TASK_ (*rebuild*, *scrub*, *balance* or *reshape*), or all under way.
	The pause lasts across restarts. While a rebuild is paused, no disk catches
	up.

*resume* _CONFIG_ [_TASK_] [*--wait*]
	Lets it go on from where it was. So do *scrub* and *balance*, for their own.

*cancel* _CONFIG_ [_TASK_] [*--disk* _DISK_] [*--yes*] [*--wait*]
	Gives up _TASK_, which need not be named if it is the only one. What it has
	repaired or moved stays so. A rebuild can be given up only if it is a
	replacement: the old disk stays, and the new one is free for another
	*replace*. *--disk* says which, if there are several.

*scan* [_PATH_]... [*--config* _NAME_] [*--timeout* _TIME_]
	Finds arrays by their labels, with no config and no daemon, and writes
	nothing. _PATH_ is a disk, file, NBD URI, pattern or folder; the default is
	every block device. *--config* prints a config that starts the array of that
	name or UUID. A disk is given up after _TIME_ (30 s). It exits 1 if it found
	no array and could not read some disk.

*examine* _PATH_ [*--udev*]
	Shows a disk's label. It needs no daemon. *--udev* prints the properties by
	which the udev rule marks a member.

*wipe* _PATH_ [*--yes*]
	Clears a disk's labels, for good. A disk in use is refused.

# FAULT INJECTION

*inject* _CONFIG_ _DISK_ _FAULT_ [_OPTION_]...
	Makes a member misbehave until *clear* or a restart. The config must set
	*fault_injection*.

|[ *read-error*
:< Reads fail. In a range, a write heals what it covers.
|  *write-error*
:  Writes fail.
|  *flush-error*
:  Flushes fail.
|  *corrupt*
:  Damages what is stored in the range, at once.
|  *lost-write*
:  Writes succeed and change nothing.
|  *torn-write*
:  Writes succeed and land in part.
|  *delay*
:  I/O takes *--delay* _TIME_ longer (100 ms).
|  *hang*
:  I/O does not end.
|  *no-space*
:  Writes fail with ENOSPC.
|  *throttle*
:  The member moves *--rate* _SIZE_ a second.
|  *clear*
:  Removes the member's faults.

*--offset* _SIZE_ and *--length* _SIZE_ confine a fault to a range of the member,
such as *locate* gives; the default is all of it. *--probability* _P_,
*--count* _N_ and *--seed* _N_ make it strike at random, or only _N_ times.

# EXIT STATUS

*0*
	Success. For *status*, the array is healthy. For *scrub --wait*, the scrub
	ran to its end, whatever it found, unless *--strict* is given.

*1*
	An error, whose cause and remedy are on standard error. For *status*, the
	array is degraded or rebuilding, or has lost blocks.

*2*
	For *status*, the array has failed.

*3*
	The daemon is not running, does not answer, or is starting or stopping. For
	*status*, also a config that cannot be read.

*64*
	Wrong usage.

# SYSTEMD

_NAME_ stands for _/etc/kirkman/NAME.toml_.

*kirkman@*_NAME_*.service*
	The daemon. It is ready once the export accepts connections, and is restarted
	for as long as it fails. It waits for _network-online.target_ if the config
	names remote or shared members, or listens on a particular network address.

*kirkman@*_NAME_*.socket*
	Starts it on the first connection. A passed socket replaces the *listen*
	entry with the same path or port, and the default one. One with
	*FileDescriptorName=control* becomes the control socket.

*kirkman-attach@*_NAME_*.service*
	Provides the block device _/dev/kirkman/NAME_.

*kirkman-died@*_NAME_*.service*
	Sends an alert when the daemon has died.

*kirkman-smart.socket*
	Runs *smartctl*(8) for the daemons, which lack the capabilities.

*kirkman-scrub@*_NAME_*.timer*
	Scrubs monthly, with *--strict*.

# ENVIRONMENT

*NO_COLOR*
	Turns colour off. It is only ever used on a terminal.

*KIRKMAN_CONFIG_DIR*
	An absolute path, to look for configs there and not in _/etc/kirkman_.

*KIRKMAN_RUNTIME_DIR*
	Moves the default sockets and stage; see *kirkman.toml*(5).

*KIRKMAN_SMART_SOCKET*, *KIRKMAN_NO_DEATH_ALERT*
	Set by the daemon's unit, to leave those jobs to the two units above.

*STATE_DIRECTORY*
	Where the daemon notes its members' serials, to name one that is missing.

*KIRKMAN_NO_IO_URING*
	Set to 1 to do I/O with threads.

# SEE ALSO

*kirkman.toml*(5), *nbdinfo*(1), and the manual in _/usr/share/doc/kirkman_.
