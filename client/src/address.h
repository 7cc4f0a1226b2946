/* Where a camera's daemon listens, by the rules of asap_client/_address.py. */
#ifndef ASAP_ADDRESS_H
#define ASAP_ADDRESS_H

#include <limits.h>

#include <asap/client.h>

typedef struct {
    char paths[2][PATH_MAX]; /* absolute, in the order to try */
    int count;
} asap_addresses;

asap_client_status asap_find_addresses(asap_addresses *found, const char *camera,
                                       const char *socket);

/* Never blocks. Where nothing listens yet, it succeeds, and `*connection` is -1. */
asap_client_status asap_dial(const char *path, int *connection);

#endif
