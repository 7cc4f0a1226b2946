/* Prints how many ON and OFF events each tenth of a second has. */
#include <asap/client.h>
#include <stdio.h>

int main(void) {
    asap_client *client;
    asap_client_package package;
    asap_client_status status = asap_client_connect(&client, asap_client_fixed_time(0.1), NULL);
    while (!status && !(status = asap_client_receive(client, &package, INFINITY))) {
        size_t on = 0;
        for (size_t i = 0; i < package.size; i++) on += package.events[i].p;
        printf("%zu ON, %zu OFF\n", on, package.size - on);
        fflush(stdout);
    }
    if (status != ASAP_CLIENT_ENDED) fprintf(stderr, "%s\n", asap_client_error());
    asap_client_close(client);
    return status != ASAP_CLIENT_ENDED;
}
