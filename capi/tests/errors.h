/* Checks of a failed call's code and text. */
#ifndef TEST_ERRORS_H
#define TEST_ERRORS_H

#include <errno.h>
#include <string.h>

#include <aelmdb_sync.h>

#include "support/check.h"

#define CHECK_FAILS(call, code, words) do { \
		CHECK_RC(call, code); \
		if (!strstr(mdb_sync_errmsg(), words)) \
			FAIL("%s said \"%s\", expected \"%s\"", #call, mdb_sync_errmsg(), words); \
	} while (0)

#define CHECK_NULL(call, argument)	CHECK_FAILS(call, EINVAL, "argument " argument " is NULL")

#endif
