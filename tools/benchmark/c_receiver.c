/* Usage: c_receiver SOCKET EVENTS
 *
 * Takes packages of EVENTS each until the stream ends or the daemon goes. It writes to stdout when
 * each one came, as raw int64 nanoseconds of CLOCK_MONOTONIC.
 */
#define _POSIX_C_SOURCE 200809L
#include <asap/client.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static int fail(const char *message) {
    fprintf(stderr, "c_receiver: %s\n", message);
    return 1;
}

int main(int count, char **arguments) {
    char *rest = NULL;
    int64_t events = count == 3 ? strtoll(arguments[2], &rest, 10) : 0;
    if (events < 1 || *rest) return fail("usage: c_receiver SOCKET EVENTS");

    asap_client *client;
    asap_client_options options = asap_client_default_options();
    options.socket = arguments[1];
    options.timeout = 60;
    options.max_delay = INFINITY; /* the sender waits for the time of every package */
    if (asap_client_connect(&client, asap_client_fixed_size(events), &options))
        return fail(asap_client_error());

    asap_client_package package;
    asap_client_status status;
    while (!(status = asap_client_receive(client, &package, INFINITY))) {
        struct timespec now;
        clock_gettime(CLOCK_MONOTONIC, &now);
        int64_t time = now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
        if (write(STDOUT_FILENO, &time, sizeof time) != sizeof time) return fail("cannot write");
    }
    if (status != ASAP_CLIENT_ENDED && status != ASAP_CLIENT_DAEMON_LOST)
        return fail(asap_client_error());
    asap_client_close(client);
    return 0;
}
