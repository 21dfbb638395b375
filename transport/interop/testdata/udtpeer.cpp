// udtpeer is a libudt peer for Braid's interoperation tests and benchmarks.
//
//   g++ -O2 -std=c++17 -pthread -I/usr/include/udt udtpeer.cpp -ludt
//
// Relay: send standard input, and write what arrives to standard output.
//
//   udtpeer stream|message listen|dial|rendezvous LOCAL [REMOTE]
//
// The end of standard input closes the connection. In message mode each message
// on the pipes has a big-endian 32-bit length before it, and on standard input
// also a 32-bit time to live in ms (-1 for none) and a 32-bit in-order flag.
//
// Throughput, with 64 MiB buffers:
//
//   udtpeer sink LOCAL SECONDS      every 100 ms: "ELAPSED PEER BYTES" for each connection
//   udtpeer source REMOTE SECONDS   sends incompressible bytes
//
// Addresses are numeric, as in 127.0.0.1:9000 or [::1]:0. All but source first
// print "port N" on standard error.

#include <arpa/inet.h>
#include <netdb.h>
#include <udt.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <list>
#include <mutex>
#include <random>
#include <string>
#include <thread>
#include <vector>

namespace {

using Clock = std::chrono::steady_clock;

constexpr int kChunk = 1 << 20;
constexpr int kBuffer = 64 << 20;

// libudt's threads outlive main, so leave without running destructors.
[[noreturn]] void leave(int code) {
  fflush(stdout);
  _exit(code);
}

[[noreturn]] void fail(const std::string& what, const std::string& why) {
  fprintf(stderr, "udtpeer: %s: %s\n", what.c_str(), why.c_str());
  leave(1);
}

int check(int result, const char* what) {
  if (result == UDT::ERROR) fail(what, UDT::getlasterror().getErrorMessage());
  return result;
}

addrinfo* resolve(const std::string& text) {
  size_t colon = text.rfind(':');
  if (colon == std::string::npos) fail(text, "want HOST:PORT");
  std::string host = text[0] == '[' ? text.substr(1, colon - 2) : text.substr(0, colon);
  addrinfo hints{}, *found;
  hints.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV;
  if (int err = getaddrinfo(host.c_str(), text.c_str() + colon + 1, &hints, &found)) fail(text, gai_strerror(err));
  return found;
}

template <typename T>
void option(UDTSOCKET s, UDT::SOCKOPT name, T value) {
  check(UDT::setsockopt(s, 0, name, &value, sizeof value), "setsockopt");
}

UDTSOCKET openSocket(const addrinfo* address, int type) {
  UDTSOCKET s = check(UDT::socket(address->ai_family, type, 0), "socket");
  option(s, UDT_FC, kBuffer / 1000);  // in packets; it caps the receive buffer, so it comes first
  for (auto name : {UDT_SNDBUF, UDT_RCVBUF, UDP_SNDBUF, UDP_RCVBUF}) option(s, name, kBuffer);
  return s;
}

void bindTo(UDTSOCKET s, const addrinfo* local, bool listening) {
  check(UDT::bind(s, local->ai_addr, local->ai_addrlen), "bind");
  if (listening) check(UDT::listen(s, 64), "listen");
  sockaddr_in6 bound{};  // the port lies at the same offset in both families
  int size = sizeof bound;
  check(UDT::getsockname(s, reinterpret_cast<sockaddr*>(&bound), &size), "getsockname");
  fprintf(stderr, "port %d\n", ntohs(bound.sin6_port));
}

void connectTo(UDTSOCKET s, const addrinfo* remote) {
  check(UDT::connect(s, remote->ai_addr, remote->ai_addrlen), "connect");
}

UDTSOCKET acceptFrom(UDTSOCKET listener, std::string* peer) {
  sockaddr_storage from{};
  int size = sizeof from;
  UDTSOCKET s = check(UDT::accept(listener, reinterpret_cast<sockaddr*>(&from), &size), "accept");
  char host[NI_MAXHOST] = "", port[NI_MAXSERV] = "";
  getnameinfo(reinterpret_cast<sockaddr*>(&from), size, host, sizeof host, port, sizeof port,
              NI_NUMERICHOST | NI_NUMERICSERV);
  *peer = std::string(host) + ":" + port;
  return s;
}

void sendStream(UDTSOCKET s) {
  std::vector<char> data(kChunk);
  for (ssize_t n; (n = read(STDIN_FILENO, data.data(), data.size())) > 0;) {
    for (ssize_t sent = 0; sent < n;) sent += check(UDT::send(s, data.data() + sent, n - sent, 0), "send");
  }
}

void sendMessages(UDTSOCKET s) {
  for (uint32_t header[3]; fread(header, sizeof header, 1, stdin) == 1;) {
    std::vector<char> data(ntohl(header[0]));
    if (fread(data.data(), data.size(), 1, stdin) != 1) fail("standard input", "short message");
    check(UDT::sendmsg(s, data.data(), data.size(), int32_t(ntohl(header[1])), header[2] != 0), "sendmsg");
  }
}

// receive closes standard output when the connection ends.
void receive(UDTSOCKET s, bool messages) {
  std::vector<char> data(kChunk);
  for (;;) {
    int n = messages ? UDT::recvmsg(s, data.data(), kChunk) : UDT::recv(s, data.data(), kChunk, 0);
    if (n == UDT::ERROR) break;
    uint32_t length = htonl(n);
    if (messages) fwrite(&length, sizeof length, 1, stdout);
    fwrite(data.data(), 1, n, stdout);
    fflush(stdout);
  }
  close(STDOUT_FILENO);
}

void relay(bool messages, const std::string& role, const char* local, const char* remote) {
  addrinfo* address = resolve(local);
  UDTSOCKET s = openSocket(address, messages ? SOCK_DGRAM : SOCK_STREAM);
  option(s, UDT_RENDEZVOUS, role == "rendezvous");
  bindTo(s, address, role == "listen");
  if (std::string peer; role == "listen") {
    s = acceptFrom(s, &peer);
  } else {
    connectTo(s, resolve(remote));
  }
  std::thread(receive, s, messages).detach();
  messages ? sendMessages(s) : sendStream(s);
  UDT::close(s);  // lingers until all is acknowledged; fails only if the peer closed first
}

double since(Clock::time_point start) { return std::chrono::duration<double>(Clock::now() - start).count(); }

void sink(const char* local, double seconds) {
  struct Flow {
    std::string peer;
    std::atomic<long long> bytes{0};
  };
  static std::mutex lock;
  static std::list<Flow> flows;

  addrinfo* address = resolve(local);
  UDTSOCKET listener = openSocket(address, SOCK_STREAM);
  bindTo(listener, address, true);
  std::thread([listener] {
    for (std::string peer;;) {
      UDTSOCKET s = acceptFrom(listener, &peer);
      std::lock_guard held(lock);
      Flow& flow = flows.emplace_back();
      flow.peer = peer;
      std::thread([s, &flow] {
        std::vector<char> data(kChunk);
        for (int n; (n = UDT::recv(s, data.data(), kChunk, 0)) != UDT::ERROR;) flow.bytes += n;
      }).detach();
    }
  }).detach();
  for (auto start = Clock::now(); since(start) < seconds;) {
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
    std::lock_guard held(lock);
    for (Flow& flow : flows) printf("%.3f %s %lld\n", since(start), flow.peer.c_str(), flow.bytes.load());
    fflush(stdout);
  }
}

void source(const char* remote, double seconds) {
  std::vector<char> data(kChunk);
  std::mt19937 random;
  for (char& c : data) c = random();
  addrinfo* address = resolve(remote);
  UDTSOCKET s = openSocket(address, SOCK_STREAM);
  option(s, UDT_SNDTIMEO, 100);  // ms, so that a full buffer cannot outlast the clock
  connectTo(s, address);
  for (auto start = Clock::now(); since(start) < seconds;) {
    if (UDT::send(s, data.data(), kChunk, 0) == UDT::ERROR &&
        UDT::getlasterror().getErrorCode() != CUDTException::ETIMEOUT) {
      check(UDT::ERROR, "send");
    }
  }
}

}  // namespace

int main(int argc, char** argv) {
  std::string job = argc > 1 ? argv[1] : "", role = argc > 2 ? argv[2] : "";
  bool dials = role == "dial" || role == "rendezvous";
  UDT::startup();
  if (job == "sink" && argc == 4) {
    sink(argv[2], std::stod(argv[3]));
  } else if (job == "source" && argc == 4) {
    source(argv[2], std::stod(argv[3]));
  } else if ((job == "stream" || job == "message") && (dials ? argc == 5 : role == "listen" && argc == 4)) {
    relay(job == "message", role, argv[3], argv[4]);
  } else {
    fail("usage", "stream|message listen|dial|rendezvous LOCAL [REMOTE], sink LOCAL SECONDS, or source REMOTE SECONDS");
  }
  leave(0);
}
