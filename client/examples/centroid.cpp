// Prints where the activity is, ten times a second of the camera's time.
#include <asap/client.hpp>
#include <iostream>

int main() try {
    asap::Stream stream(asap::Budget(0.005));  // stay within 5 ms of the camera
    double x = 0, y = 0;
    int64_t next_print = 0;
    for (const asap::Package &package : stream) {  // the time this body takes is fed back
        for (const asap::Event &event : package) {
            x += (event.x - x) / 1000;
            y += (event.y - y) / 1000;
        }
        int64_t now = package.events[package.size - 1].t;
        if (now >= next_print) {
            std::cout << "activity at (" << int(x) << ", " << int(y) << ")" << std::endl;
            next_print = now + 100000;
        }
    }
} catch (const asap::Error &error) {
    std::cerr << error.what() << '\n';
    return 1;
}
