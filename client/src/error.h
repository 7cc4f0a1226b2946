#ifndef ASAP_ERROR_H
#define ASAP_ERROR_H

#include <asap/client.h>

/* Sets what asap_client_error gives, and returns `status`. */
__attribute__((format(printf, 2, 3)))
asap_client_status asap_fail(asap_client_status status, const char *format, ...);

#endif
