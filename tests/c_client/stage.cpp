// A stage of a chain, which passes on the ON events. Usage: stage NAME [SOURCE]
#include <asap/client.hpp>

#include <cstdio>
#include <vector>

template <class Attempt>
static void print_failure(Attempt attempt) {
    try {
        attempt();
    } catch (const asap::Error &error) {
        std::printf("%d %s\n", error.status, error.what());
    }
}

int main(int count, char **arguments) {
    asap::Options options;
    options.timeout = 0;
    options.source = "absent";
    print_failure([&] { asap::Stream stream(asap::Asap(), options); });

    options.timeout = 30;
    options.source = count > 2 ? arguments[2] : nullptr;
    asap::Stream stream(asap::FixedSize(700), options);
    asap::Output output = stream.publish(arguments[1]);
    print_failure([&] { stream.publish(arguments[1]); });
    print_failure([&] { stream.publish("other", {-1, 5}); });
    std::vector<asap::Event> events{{0, 346, 0, 1}};
    print_failure([&] { output.write(events); });

    for (const asap::Package &package : stream) {
        events.clear();
        for (const asap::Event &event : package)
            if (event.p) events.push_back(event);
        output.write(events);
    }
    print_failure([&] { output.write(events); });
}
