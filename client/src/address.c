#include "address.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "error.h"

#define SYSTEM_FOLDER "/run/asapd"
#define USER_FOLDER "/tmp/asapd-%u"
#define LONGEST_CAMERA 64 /* characters */

/* Whatever is beyond ASCII counts as a letter. */
static bool is_camera_name(const char *name) {
    int length = 0;
    for (const uint8_t *at = (const uint8_t *)name; *at; at++) {
        bool is_letter = (*at >= 'a' && *at <= 'z') || (*at >= 'A' && *at <= 'Z') || *at >= 0x80;
        bool may_lead = is_letter || (*at >= '0' && *at <= '9') || *at == '_';
        if (!may_lead && !(length && (*at == '.' || *at == '-'))) return false;
        length += (*at & 0xc0) != 0x80;
    }
    return length >= 1 && length <= LONGEST_CAMERA;
}

/* Resolves "." and ".." as text, so that no spelling of a folder escapes check_folder. */
static asap_client_status make_absolute(char *path, const char *given) {
    path[0] = '\0';
    if (*given != '/' && !getcwd(path, PATH_MAX))
        return asap_fail(ASAP_CLIENT_INVALID, "cannot find %s from the working folder: %s", given,
                         strerror(errno));
    size_t length = strcmp(path, "/") ? strlen(path) : 0;
    while (*(given += strspn(given, "/"))) {
        size_t size = strcspn(given, "/");
        if (size == 2 && !memcmp(given, "..", 2)) {
            while (length && path[--length] != '/') continue;
        } else if (size != 1 || *given != '.') {
            if (length + 1 + size >= PATH_MAX)
                return asap_fail(ASAP_CLIENT_INVALID, "the socket's path is over %d bytes long",
                                 PATH_MAX - 1);
            path[length++] = '/';
            memcpy(path + length, given, size);
            length += size;
        }
        given += size;
    }
    if (!length) path[length++] = '/';
    path[length] = '\0';
    return ASAP_CLIENT_OK;
}

asap_client_status asap_find_addresses(asap_addresses *found, const char *camera,
                                       const char *socket) {
    const char *chosen = socket ? socket : getenv("ASAP_SOCKET");
    if (chosen && *chosen) {
        found->count = 1;
        return make_absolute(found->paths[0], chosen);
    }
    if (!is_camera_name(camera))
        return asap_fail(ASAP_CLIENT_INVALID,
                         "a camera's name is up to %d letters, digits, '_', '.' and '-', not '%s'",
                         LONGEST_CAMERA, camera);
    found->count = 2;
    snprintf(found->paths[0], PATH_MAX, USER_FOLDER "/%s.sock", geteuid(), camera);
    snprintf(found->paths[1], PATH_MAX, SYSTEM_FOLDER "/%s.sock", camera);
    return ASAP_CLIENT_OK;
}

/* Anyone can make a folder in /tmp, so a socket there could be an impostor's. */
static asap_client_status check_folder(const char *folder) {
    char ours[32];
    struct stat status;
    snprintf(ours, sizeof ours, USER_FOLDER, geteuid());
    if (strcmp(folder, ours) || lstat(folder, &status) < 0) return ASAP_CLIENT_OK;
    if (status.st_uid != geteuid())
        return asap_fail(ASAP_CLIENT_REFUSED,
                         "%s belongs to another user (uid %u): have it removed", folder,
                         status.st_uid);
    if (!S_ISDIR(status.st_mode) || (status.st_mode & 022))
        return asap_fail(ASAP_CLIENT_REFUSED,
                         "%s is not a folder that only you can write to: remove it", folder);
    return ASAP_CLIENT_OK;
}

/* Returns an errno value. A path too long for a sockaddr_un goes by its folder's descriptor. */
static int connect_to(int connection, const char *path, const char *folder) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int room = sizeof address.sun_path, opened = -1, error = ENAMETOOLONG;
    int length = snprintf(address.sun_path, room, "%s", path);
    if (length >= room) {
        if ((opened = open(*folder ? folder : "/", O_PATH | O_DIRECTORY | O_CLOEXEC)) < 0)
            return errno;
        const char *name = path + strlen(folder);
        length = snprintf(address.sun_path, room, "/proc/self/fd/%d%s", opened, name);
    }
    if (length < room)
        error = connect(connection, (struct sockaddr *)&address, sizeof address) < 0 ? errno : 0;
    if (opened >= 0) close(opened);
    return error;
}

asap_client_status asap_dial(const char *path, int *connection) {
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%.*s", (int)(strrchr(path, '/') - path), path);
    *connection = -1;
    asap_client_status status = check_folder(folder);
    if (status) return status;

    int opened = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (opened < 0)
        return asap_fail(ASAP_CLIENT_SYSTEM, "cannot open a socket: %s", strerror(errno));
    int error = connect_to(opened, path, folder);
    if (error) close(opened);
    else *connection = opened;
    if (!error || error == ENOENT || error == ECONNREFUSED || error == EAGAIN)
        return ASAP_CLIENT_OK;
    if (error == EACCES || error == EPERM)
        return asap_fail(ASAP_CLIENT_REFUSED,
                         "no permission to connect to %s: join the group that owns it", path);
    return asap_fail(ASAP_CLIENT_NO_DAEMON, "cannot connect to %s: %s", path, strerror(error));
}
