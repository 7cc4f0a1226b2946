// A member of the pool "team". It prints the time of each event, and then its counts.
#include <asap/client.hpp>
#include <iostream>

int main() {
    asap::Options options;
    options.pool = "team";
    options.timeout = 30;
    asap::Stream stream(asap::FixedSize(100), options);
    std::cout << "{\"times\": [-1";
    for (const asap::Package &package : stream)
        for (const asap::Event &event : package) std::cout << ", " << event.t;
    asap::Counts counts = stream.counts();
    std::cout << "], \"delivered\": " << counts.delivered << ", \"shared\": " << counts.shared << "}\n";
}
