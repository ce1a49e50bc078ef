#include "log.h"

#include <stdarg.h>
#include <stdio.h>

/* pcscd exports log_msg() to its drivers. Another program that loads us may not. */
#pragma GCC visibility push(default)
#include <debuglog.h>
#pragma GCC visibility pop
#pragma weak log_msg

void log_error(const char *format, ...)
{
	char line[1024];
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(line, sizeof line, format, arguments);
	va_end(arguments);
	if (log_msg)
		log_msg(PCSC_LOG_ERROR, "osmo-remsim: %s", line);
	else
		fprintf(stderr, "osmo-remsim: %s\n", line);
}
