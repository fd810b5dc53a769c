/* Read before each C file, so that the system seems to have pages of 16 KiB. */
#ifndef __ASSEMBLER__
# define _GNU_SOURCE 1
# include <unistd.h>
# define sysconf(name)	((name) == _SC_PAGESIZE ? 16384 : sysconf(name))
# define getpagesize()	16384
#endif
