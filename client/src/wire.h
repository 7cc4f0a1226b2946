/* Control messages: a 4-byte little-endian length, then a msgpack map. No I/O happens here. */
#ifndef ASAP_WIRE_H
#define ASAP_WIRE_H

#include <asap/client.h>

#define ASAP_LENGTH_BYTES 4
#define ASAP_LONGEST_REPLY (1 << 22)
#define ASAP_LONGEST_FILTERS 16384

/* Other texts than the filters are cut to 200 characters, so a hello always fits. */
typedef struct {
    uint8_t bytes[6144 + ASAP_LONGEST_FILTERS];
    size_t size;
} asap_request;

/* The texts that a client reads from a message. One that is absent is empty. */
typedef struct {
    char type[32], reason[1024], warning[1024], dismissal[1024];
} asap_reply;

/* Returns false if the policy is of no known kind. */
bool asap_encode_hello(asap_request *hello, const asap_client_policy *policy, const char *name,
                       const asap_client_options *options);

void asap_encode_publish(asap_request *request, const char *name, asap_client_resolution resolution);

/* Returns false if `body` is not a msgpack map. */
bool asap_decode_reply(asap_reply *reply, const uint8_t *body, size_t size);

#endif
