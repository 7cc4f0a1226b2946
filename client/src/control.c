#include "control.h"

#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "waiting.h"

#define RETRY_INTERVAL 0.02
#define LEAST_TIME_TO_ANSWER 2.0 /* a daemon that is there needs some, even with a timeout of 0 */
#define MOST_DESCRIPTORS 32

void asap_close_control(asap_control *control) {
    while (control->descriptor_count) close(control->descriptors[--control->descriptor_count]);
    if (control->socket >= 0) close(control->socket);
    free(control->body);
    control->socket = -1;
    control->body = NULL;
    control->received = 0;
}

static asap_client_status not_asapd(const asap_control *control, const char *why) {
    return asap_fail(ASAP_CLIENT_REFUSED, "what listens at %s is not asapd: %s", control->path,
                     why);
}

static void keep_descriptors(asap_control *control, struct msghdr *message) {
    struct cmsghdr *extra = CMSG_FIRSTHDR(message);
    for (; extra; extra = CMSG_NXTHDR(message, extra)) {
        if (extra->cmsg_level != SOL_SOCKET || extra->cmsg_type != SCM_RIGHTS) continue;
        for (size_t at = 0; CMSG_LEN(at) < extra->cmsg_len; at += sizeof(int)) {
            int descriptor;
            memcpy(&descriptor, CMSG_DATA(extra) + at, sizeof descriptor);
            if (control->descriptor_count == 2 * ASAP_DESCRIPTORS) close(descriptor);
            else control->descriptors[control->descriptor_count++] = descriptor;
        }
    }
}

/* Reads on until `part`, which is `size` bytes from `offset` in the message, is whole. */
static asap_client_status fill(asap_control *control, uint8_t *part, size_t offset, size_t size,
                               int64_t deadline) {
    while (control->received < offset + size) {
        _Alignas(struct cmsghdr) char extras[CMSG_SPACE(MOST_DESCRIPTORS * sizeof(int))];
        size_t done = control->received - offset;
        struct iovec rest = {part + done, size - done};
        struct msghdr message = {.msg_iov = &rest, .msg_iovlen = 1,
                                 .msg_control = extras, .msg_controllen = sizeof extras};
        ssize_t count = recvmsg(control->socket, &message, MSG_CMSG_CLOEXEC);
        if (count < 0 && (errno == EAGAIN || errno == EINTR)) {
            if (read_clock() >= deadline) return ASAP_CLIENT_TIMEOUT;
            if (wait_for(control->socket, deadline)) return ASAP_CLIENT_SYSTEM;
            continue;
        }
        if (count <= 0) return ASAP_CLIENT_DAEMON_LOST;
        control->received += (size_t)count;
        keep_descriptors(control, &message);
        if (message.msg_flags & MSG_CTRUNC)
            return asap_fail(ASAP_CLIENT_SYSTEM,
                             "no room for the ring's descriptors: raise the limit on open files");
    }
    return ASAP_CLIENT_OK;
}

asap_client_status asap_read_reply(asap_control *control, asap_reply *reply, int64_t deadline) {
    asap_client_status status = fill(control, control->length, 0, ASAP_LENGTH_BYTES, deadline);
    if (status) return status;
    size_t size = 0;
    for (int i = ASAP_LENGTH_BYTES; i--;) size = size << 8 | control->length[i];
    if (size > ASAP_LONGEST_REPLY) return not_asapd(control, "a message is too long");
    if (!control->body && !(control->body = malloc(size + 1)))
        return asap_fail(ASAP_CLIENT_SYSTEM, "no memory for the daemon's message");
    if ((status = fill(control, control->body, ASAP_LENGTH_BYTES, size, deadline))) return status;

    bool is_valid = asap_decode_reply(reply, control->body, size);
    free(control->body);
    control->body = NULL;
    control->received = 0;
    return is_valid ? ASAP_CLIENT_OK : not_asapd(control, "a message is not a msgpack map");
}

static asap_client_status greet(asap_control *control, const asap_request *hello, const char *source,
                                int64_t deadline) {
    /* A new socket takes this much whole. If not, reading tells why: a refusal may be there. */
    send(control->socket, hello->bytes, hello->size, MSG_NOSIGNAL);
    asap_reply reply;
    int64_t least = deadline_after(read_clock(), LEAST_TIME_TO_ANSWER);
    asap_client_status status = asap_read_reply(control, &reply, deadline > least ? deadline : least);
    if (!status && source && !strcmp(reply.type, "waiting") &&
        (status = asap_read_reply(control, &reply, deadline)) == ASAP_CLIENT_TIMEOUT)
        return asap_fail(ASAP_CLIENT_NO_DAEMON, "nobody publishes '%.200s' at %s", source, control->path);
    if (status == ASAP_CLIENT_TIMEOUT)
        return asap_fail(ASAP_CLIENT_NO_DAEMON, "the daemon at %s does not answer: is it frozen?",
                         control->path);
    if (status) return status;
    if (!strcmp(reply.type, "refusal"))
        return asap_fail(ASAP_CLIENT_REFUSED, "the daemon at %s refused: %s", control->path,
                         reply.reason);
    if (control->descriptor_count < ASAP_DESCRIPTORS) return not_asapd(control, "it sent no ring");
    return ASAP_CLIENT_OK;
}

asap_client_status asap_join_daemon(asap_control *control, const asap_addresses *addresses,
                                    const asap_request *hello, const char *source, double timeout) {
    int64_t deadline = deadline_after(read_clock(), timeout);
    for (;;) {
        asap_client_status status;
        for (int i = 0; i < addresses->count && control->socket < 0; i++) {
            strcpy(control->path, addresses->paths[i]);
            if ((status = asap_dial(control->path, &control->socket))) return status;
        }
        if (control->socket >= 0) {
            status = greet(control, hello, source, deadline);
            if (status != ASAP_CLIENT_DAEMON_LOST) return status;
            asap_close_control(control); /* it was on its way out, and another may follow */
        }
        int64_t now = read_clock(), retry = deadline_after(now, RETRY_INTERVAL);
        if (now >= deadline) break;
        if ((status = wait_for(-1, retry < deadline ? retry : deadline))) return status;
    }
    bool has_two = addresses->count == 2;
    return asap_fail(ASAP_CLIENT_NO_DAEMON, "no daemon at %s%s%s: start one with `asapd run`",
                     addresses->paths[0], has_two ? " or " : "",
                     has_two ? addresses->paths[1] : "");
}
