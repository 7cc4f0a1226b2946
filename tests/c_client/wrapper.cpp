// Walks through the C++ wrapper. Its daemon starts once two clients are there, and then ends.
#undef NDEBUG
#include <dirent.h>

#include <asap/client.hpp>
#include <cassert>
#include <iostream>
#include <type_traits>
#include <vector>

static_assert(!std::is_copy_constructible<asap::Stream>::value, "two owners would close it twice");

static int open_descriptors() {
    DIR *folder = opendir("/proc/self/fd");
    int count = 0;
    while (readdir(folder)) count++;
    closedir(folder);
    return count;
}

template <typename Call>
static asap_client_status status_of(Call call) {
    try {
        call();
    } catch (const asap::Error &error) {
        std::cout << error.what() << '\n';
        return error.status;
    }
    return ASAP_CLIENT_OK;
}

int main() {
    int descriptors = open_descriptors();
    assert(status_of([] { asap::Stream refused(asap::FixedTime(-1)); }) == ASAP_CLIENT_REFUSED);
    assert(asap::FixedTime(0.01, true).aligned && asap::Latest(0.01).period == 0.01);
    assert(status_of([] { asap::Stream refused(asap::Budget(0.01, true, "best")); }) != ASAP_CLIENT_OK);
    {
        asap::Stream first(asap::FixedSize(1000));
        assert(!first.receive(0) && !first.ended());
        assert(first.fileno() > 2);
        assert(status_of([&] { first.report(-1); }) == ASAP_CLIENT_INVALID);
        asap::Stream starter(asap::FixedSize(1000));

        std::vector<asap::Event> kept;
        for (const asap::Package &package : first) {
            kept.assign(package.begin(), package.end());
            assert(package.is_chosen(0) && package.start_time == kept[0].t);
            assert(first.host_time(package.start_time) > 0);
            break;
        }
        asap::Stream moved = std::move(first);
        for (const asap::Package &package : moved)
            for (const asap::Event &event : package) kept.push_back(event);
        assert(moved.ended() && !moved.receive() && moved.begin() == moved.end());
        assert(moved.counts().delivered == kept.size());
        assert(moved.resolution().width == 346 && moved.resolution().height == 260);
        for (size_t i = 0; i < kept.size(); i++) assert(kept[i].y * 346 + kept[i].x == int(i));
        std::cout << kept.size() << " events\n";
    }
    assert(open_descriptors() == descriptors);
}
