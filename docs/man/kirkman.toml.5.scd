kirkman.toml(5)

# NAME

kirkman.toml - the description of a Kirkman array

# SYNOPSIS

_/etc/kirkman/NAME.toml_

```
[array]
name = "tank"
disks = ["/dev/disk/by-id/wwn-0x5000c500????????"]
```

# DESCRIPTION

One TOML file, in UTF-8, describes one array. Only *name* and *disks* are
required. An unknown key is an error. *kirkman check* validates a file.

The labels on the members, not this file, say what an array is. Keys marked
(create) shape a new array; afterwards they may be left out, and must agree
with the labels if they are given. Keys marked (reload) are read again on
SIGHUP. The others take effect at the next start.

# VALUES

Size
	Bytes, or a number with a unit: 65536, "64k", "64 KiB", "1.5G". Every unit
	is a power of 1,024, KB and GB too.

Time
	Seconds, or numbers with units from ns, us, ms, s, min, h and d: 10,
	"500ms", "1m30s".

Path
	Relative to the folder that holds the file.

Disks
	A list of paths, globs and NBD URIs. A glob's matches come in natural order
	(d2 before d10, sdz before sdaa). A range such as "d{0..20}.img" or
	"d{00..20}.img" stands for each number, whether or not the file exists.
	Letters count as the kernel names disks: "/dev/sd{b..m}", "/dev/sd{y..ad}".
	In _/dev/disk_, a final \* also matches the links to partitions: write a ? for
	each character. *create* refuses a list that holds both a disk and its
	partition, and *check* points it out.
	An *nbds* URI verifies its server with *tls-certificates=*_FOLDER_ or
	*tls-psk-file=*_PATH_; a server that is not verified gets a warning.

Units, choices and code specs may be in any case. A list of one item may be
written as the item.

# [array]

*name* = _text_
	Up to 64 bytes. It is recorded in the labels, and is the export's name.
	Clients may also ask for the empty name.

*disks* = _disks_ (reload)
	Where to look for members. Labels decide which member each disk is, and
	paths recorded by *replace* and *grow* are tried too. Globs are expanded
	again while members are missing; a folder that does not answer within
	*disk_timeout* is passed over, except by *create*. At *create*, with fixed placement and no
	domains, the order is the code's: data first, then checks.

*spares* = _disks_ (reload)
	Blank disks that take over from failed members.

*spare_delay* = _time_ (reload)
	How long a member that dropped out has to return before a spare takes over.
	Default: *disk_timeout*.

*code* = _spec_ (create)
	Such as "affine:q=3,n=2"; see *kirkman code --help*. Default: "auto", the
	first choice of *kirkman plan* for this many disks. "raid5", "raid6", "raidz1" to "raidz3"
	and "mirror" mean that code on all the disks, less any distributed spares.

*placement* = "fixed" | "rotated" | "declustered" (create)
	Default: "fixed"; "rotated" for the codes named "raid..."; and code "auto"
	may choose any.

*distributed_spares* = _count_ (create)
	Members' worth of spare space spread over a declustered array, up to 16.
	Default: 0.

*chunk_size* = _size_ (create)
	A power of two from 4 KiB to 1 MiB. Default: 64 KiB.

*file_size* = _size_
	*create*, *replace* and *grow* make missing member files, sparse, of this
	size. At least 8 MiB. Without it, *create* refuses a missing file, and the
	others use the members' size.

*io* = "auto" | "direct" | "buffered"
	Default: "auto", which is direct for devices and buffered for files. A device
	must have sectors of at most 4 KiB, and must not be host-managed zoned. A
	file on a filesystem with larger sectors works, but not with "direct".

*disk_timeout* = _time_ (reload)
	A member that leaves I/O unanswered for this long is taken out. Keep it above
	the time that a disk takes to wake, up to 20 s, and below the clients'
	timeout, which is 30 s in Linux. Default: 25 s.

*rebuild_limit* = _size_ (reload)
	Bytes a second that a rebuild may write. Default: 0, no cap; clients come first
	either way.

*error_limit* = _count_ (reload)
	A disk that gives this many errors, on three or more occasions with no whole
	day between them, counts as failing. 0 for no limit. Default: 20.

*replace_failing* = _boolean_ (reload)
	Copies a disk that predicts its failure, or keeps giving errors, to a hot
	spare while it still works. Default: true.

*shared* = _boolean_
	Set it when other hosts can reach members that look local, as with iSCSI or
	NVMe-oF, so that the owner record is honoured. Default: false.

*threads* = _count_
	Worker threads beside the event loop, up to 64. Default: one fewer than the
	cores, and at most 4.

# [cache]

*size* = _size_
	Bounds the stage, the checksum tables in memory, the transactions and what
	is read ahead, together. From 8 MiB to 64 GiB. Default: for each member,
	68 MiB or 16 MiB a TiB, whichever is more, and less for members under
	272 GiB. That is cut to an eighth of the machine's memory and to 16 GiB, and
	is never below 256 MiB. Arrays of files get 256 MiB.

*directory* = _path_
	Holds the stage, the file that keeps acknowledged writes if the daemon is
	killed. Choose tmpfs. Default: see FILES.

# [export]

*listen* = _list_
	Addresses of the forms "unix:PATH", "HOST:PORT" and "[IPV6]:PORT". Default:
	_nbd.sock_ in the runtime directory.

*read_only* = _boolean_
	Refuses clients' writes. Repair and rebuild go on; *serve --read-only* stops
	those too. Default: false.

*write_through* = _boolean_
	Answers a write only once it is durable on the members, as if it carried FUA.
	For an array that fails over to another host, which cannot see this one's
	stage. Default: false.

*allow* = _list_
	Addresses and CIDR ranges that may connect over TCP. Default: all.

*allow_insecure* = _boolean_
	Permits a listener beyond loopback that does not require TLS. Default:
	false.

*tls_certificates* = _path_
	A folder with _ca-cert.pem_, _server-cert.pem_ and _server-key.pem_.

*tls_verify_peer* = _boolean_
	Clients must show a certificate signed by that authority. Default: false.
	Always true if *tls_psk_file* is set too.

*tls_psk_file* = _path_
	Pre-shared keys, as *psktool*(1) writes them.

*tls_required* = _boolean_
	TCP clients must use TLS. Default: true once certificates or keys are given.

*max_connections* = _count_
	Up to 4,096. Default: 256.

*handshake_timeout* = _time_
	A client that has not chosen the export by then is disconnected. Default:
	10 s.

# [control]

*socket* = _path_
	The control socket, with mode 0600. Default: _control.sock_ in the runtime
	directory.

*fault_injection* = _boolean_
	Allows *kirkman inject*, which can destroy data. Default: false.

# [events]

*command* = _list_ (reload)
	A program and its arguments, run without a shell for each event, with the
	event in its environment: *KIRKMAN_ARRAY*, *KIRKMAN_CONFIG*,
	*KIRKMAN_EVENT*, *KIRKMAN_LEVEL* (info, warning or error), *KIRKMAN_DISK*,
	*KIRKMAN_PATH*, *KIRKMAN_MESSAGE*, *KIRKMAN_TIME* and *KIRKMAN_SEQUENCE*.
	If the event carries an alert for a person, *KIRKMAN_ALERT* is its subject,
	*KIRKMAN_ALERT_TEXT* its lines and *KIRKMAN_ALERT_KIND* the type of its
	weightiest event; otherwise they are empty.
	Keep the program off the array itself. To be mailed alerts, use
	*["/usr/share/kirkman/mail-event", "root"]*.

*timeout* = _time_ (reload)
	The program is killed after this long. Default: 60 s.

*gather* = _time_ (reload)
	Events that follow each other within this time make one alert. Default: 2 s.

*all_clear* = _time_ (reload)
	An array must stay healthy this long before an alert says so. Default: 5 min.

*reminder* = _time_ (reload)
	An alert is sent this often while the array needs attention. 0 for never.
	Default: 24 h.

# [smart]

*interval* = _time_ (reload)
	How often *smartctl*(8) is run for a disk in use, if it is installed. A
	sleeping disk is not woken. 0 for never. Default: 30 min.

*timeout* = _time_ (reload)
	It is given up after this long. Default: 60 s.

# [[domain]]

Each such section names disks that can fail together. *create* assigns cells so
that the loss of any one domain is survived, or says why it cannot.

*name* = _text_, *disks* = _disks_
	Each disk must be in *array.disks*, and may be in several domains. After
	*create*, *check* and *grow* name each domain that would not be survived.

# LIMITS

A file holds at most 1 MiB and 16,384 keys and values, nested at most 8 deep. A
value holds at most 4,095 bytes, and a list of disks stands for at most 4,096
paths. An array has at most 1,024 members.

# FILES

_/run/kirkman/NAME/_
	The runtime directory of _/etc/kirkman/NAME.toml_. It also holds the stage.

_BASE/NAME-HASH/_
	The runtime directory of any other file; HASH comes from the file's path.
	BASE is _/run/kirkman_ for root, and for other users
	_$XDG_RUNTIME_DIR/kirkman_ or else _/tmp/kirkman-UID_.

_/dev/shm/kirkman-UID/_
	Holds the stage of any other file, if it has room; else BASE does.

*KIRKMAN_RUNTIME_DIR*, if set to an absolute path, replaces BASE and
_/run/kirkman_, and holds the stage.

# SEE ALSO

*kirkman*(8)
