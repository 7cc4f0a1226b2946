#include "error.h"

#include <stdarg.h>
#include <stdio.h>

static _Thread_local char message[2048];

asap_client_status asap_fail(asap_client_status status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return status;
}

const char *asap_client_error(void) { return message; }
