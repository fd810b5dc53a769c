/* Read before LMDB's source, since Wine can't map a file that grows. LMDB then gives the
 * file its full size at once, and has no page left to commit.
 */
#include <windows.h>
#define MDB_FIXEDSIZE
#define VirtualAlloc(address, size, type, protection)	(address)
