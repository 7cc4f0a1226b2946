/* Usage: c_receiver SOCKET EVENTS
 *
 * Takes packages of EVENTS each until the stream ends or the daemon goes. Then it writes to stdout
 * when each one came, as raw int64 nanoseconds of CLOCK_MONOTONIC.
 */
#define _POSIX_C_SOURCE 200809L
#include <asap/client.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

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
    options.timeout = 30;
    options.max_delay = INFINITY; /* a skipped package would put every later time out of step */
    if (asap_client_connect(&client, asap_client_fixed_size(events), &options))
        return fail(asap_client_error());

    int64_t *times = NULL;
    size_t size = 0, room = 0;
    asap_client_package package;
    asap_client_status status;
    while (!(status = asap_client_receive(client, &package, INFINITY))) {
        struct timespec now;
        clock_gettime(CLOCK_MONOTONIC, &now);
        if (size == room && !(times = realloc(times, (room += 1 << 20) * sizeof *times)))
            return fail("out of memory");
        times[size++] = now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
    }
    if (status != ASAP_CLIENT_ENDED && status != ASAP_CLIENT_DAEMON_LOST)
        return fail(asap_client_error());
    asap_client_close(client);
    bool is_written = !size || fwrite(times, sizeof *times, size, stdout) == size;
    free(times);
    return is_written && !fflush(stdout) ? 0 : fail("cannot write the times");
}
