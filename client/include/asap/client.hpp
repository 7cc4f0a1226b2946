// client.h for C++11 and later, with RAII, range-for and exceptions.
#ifndef ASAP_CLIENT_HPP
#define ASAP_CLIENT_HPP

#include <iterator>
#include <memory>
#include <stdexcept>

#include "client.h"

namespace asap {

using Counts = asap_client_counts;
using Event = asap_client_event;
using Policy = asap_client_policy;
using Resolution = asap_client_resolution;

inline Policy Asap() { return asap_client_asap(); }
inline Policy Budget(double latency) { return asap_client_budget(latency); }
inline Policy Budget(double latency, bool mark, const char *choose = "random") {
    Policy policy = asap_client_budget(latency);
    policy.mark = mark;
    policy.choose = choose;
    return policy;
}
// Or a name in the place of `mark` would be taken for true.
Policy Budget(double latency, const char *choose) = delete;
inline Policy FixedSize(int64_t events) { return asap_client_fixed_size(events); }
inline Policy FixedTime(double period) { return asap_client_fixed_time(period); }
inline Policy FixedTime(double period, bool aligned) {
    Policy policy = asap_client_fixed_time(period);
    policy.aligned = aligned;
    return policy;
}
inline Policy Latest(double period) { return asap_client_latest(period); }

struct Options : asap_client_options {
    Options() : asap_client_options(asap_client_default_options()) {}
};

// A range of events, which stay valid until the next package is asked for.
struct Package : asap_client_package {
    const Event *begin() const { return events; }
    const Event *end() const { return events + size; }
    bool is_chosen(size_t index) const { return asap_client_is_chosen(this, index); }
};

struct Error : std::runtime_error {
    Error(asap_client_status cause, const char *message) : runtime_error(message), status(cause) {}
    asap_client_status status;
};

namespace detail {
inline void check(asap_client_status status) {
    if (status != ASAP_CLIENT_OK) throw Error(status, asap_client_error());
}
}  // namespace detail

// The events that a stream publishes. It can be moved, but not copied.
class Output {
public:
    void write(const Event *events, size_t size) { detail::check(asap_client_write(output_.get(), events, size)); }
    void write(const Package &package) { write(package.events, package.size); }
    template <class Events>  // such as a std::vector
    void write(const Events &events) { write(events.data(), events.size()); }

private:
    friend class Stream;
    explicit Output(asap_client_output *output) : output_(output, asap_client_close_output) {}
    std::unique_ptr<asap_client_output, void (*)(asap_client_output *)> output_;
};

// It can be moved, but not copied. A stream that was moved from may only be assigned or destroyed.
class Stream {
public:
    explicit Stream(const Policy &policy = Asap(), const Options &options = Options()) {
        asap_client *client;
        detail::check(asap_client_connect(&client, policy, &options));
        client_.reset(client);
    }

    // Gives nullptr if nothing came in time, which arms fileno(), or if the recording has ended.
    const Package *receive(double timeout = INFINITY) {
        asap_client_status status = asap_client_receive(client_.get(), &package_, timeout);
        ended_ = ended_ || status == ASAP_CLIENT_ENDED;
        if (status == ASAP_CLIENT_TIMEOUT || status == ASAP_CLIENT_ENDED) return nullptr;
        detail::check(status);
        return &package_;
    }

    bool ended() const { return ended_; }
    void report(double seconds) { detail::check(asap_client_report(client_.get(), seconds)); }
    int fileno() const { return asap_client_fileno(client_.get()); }
    Counts counts() const { return asap_client_get_counts(client_.get()); }
    double host_time(int64_t t) const {
        double seconds;
        detail::check(asap_client_host_time(client_.get(), t, &seconds));
        return seconds;
    }
    Resolution resolution() const { return asap_client_get_resolution(client_.get()); }

    Output publish(const char *name, Resolution resolution = Resolution()) {
        asap_client_output *output;
        detail::check(asap_client_publish(client_.get(), &output, name, resolution));
        return Output(output);
    }

    class iterator {
    public:
        using iterator_category = std::input_iterator_tag;
        using value_type = Package;
        using difference_type = std::ptrdiff_t;
        using pointer = const Package *;
        using reference = const Package &;

        explicit iterator(Stream *stream = nullptr) : stream_(stream) {}
        reference operator*() const { return stream_->package_; }
        pointer operator->() const { return &stream_->package_; }
        iterator &operator++() {
            if (!stream_->receive()) stream_ = nullptr;
            return *this;
        }
        void operator++(int) { ++*this; }  // there is no old package to give: it has been released
        bool operator==(const iterator &other) const { return stream_ == other.stream_; }
        bool operator!=(const iterator &other) const { return stream_ != other.stream_; }

    private:
        Stream *stream_;
    };

    iterator begin() { return ++iterator(this); }
    iterator end() { return iterator(); }

private:
    struct Closer {
        void operator()(asap_client *client) const { asap_client_close(client); }
    };

    std::unique_ptr<asap_client, Closer> client_;
    Package package_{};
    bool ended_ = false;
};

}  // namespace asap

#endif
