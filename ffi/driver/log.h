/* Lines for pcscd's log. Never log a command or an answer: they hold PINs. */
#pragma once

__attribute__((format(printf, 1, 2))) void log_error(const char *format, ...);
