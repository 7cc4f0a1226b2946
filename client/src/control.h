/* The client's end of the control socket. */
#ifndef ASAP_CONTROL_H
#define ASAP_CONTROL_H

#include "address.h"
#include "wire.h"

enum { ASAP_DOORBELL_FD, ASAP_RING_FD, ASAP_SLOT_FD, ASAP_DESCRIPTORS };

typedef struct {
    char path[PATH_MAX];
    int socket;                        /* or -1 */
    int descriptors[2 * ASAP_DESCRIPTORS]; /* the ring's, closed with the socket; then an output's */
    int descriptor_count;

    /* The message that is coming in. */
    uint8_t length[ASAP_LENGTH_BYTES];
    uint8_t *body;
    size_t received; /* bytes of both */
} asap_control;

/* Waits for a daemon, and for `source` unless NULL. On success, `control` has all the descriptors. */
asap_client_status asap_join_daemon(asap_control *control, const asap_addresses *addresses,
                                    const asap_request *hello, const char *source, double timeout);

/* Gives ASAP_CLIENT_TIMEOUT if no message is whole by the deadline. A later call goes on. */
asap_client_status asap_read_reply(asap_control *control, asap_reply *reply, int64_t deadline);

void asap_close_control(asap_control *control);

#endif
