version: "2"

run:
  tests: true
  timeout: 10m

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
          arguments: [{allowTypesBefore: "*testing.T,testing.TB,*rapid.T"}]
        - name: error-naming
        - name: error-return
        - name: exported
          arguments: [disableChecksOnMethods]
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
    # The arrows of docs/architecture.md.
    depguard:
      rules:
        transport:
          files: ["**/transport/**", "**/groupcc/**", "!$test"]
          deny:
            - {pkg: github.com/apache/arrow, desc: the transport and the group manager know no Arrow}
            - {pkg: github.com/hashicorp/memberlist, desc: only node knows gossip}
            - {pkg: github.com/braid-fabric/braid/stream, desc: layers point down}
            - {pkg: github.com/braid-fabric/braid/node, desc: layers point down}
            - {pkg: github.com/braid-fabric/braid/fabric, desc: layers point down}
        no-sockets:
          files: ["**/transport/cc/**", "**/transport/sim/**", "**/transport/internal/core/**", "**/join/**", "!$test"]
          deny:
            - {pkg: net$, desc: this package does no network I/O}
        join:
          files: ["**/join/**", "!$test"]
          deny:
            - {pkg: github.com/braid-fabric/braid/transport, desc: operators know no network}
            - {pkg: github.com/braid-fabric/braid/stream, desc: operators know no network}
            - {pkg: github.com/braid-fabric/braid/fabric, desc: operators know no network}
        stream:
          files: ["**/stream/**", "!$test"]
          deny:
            - {pkg: github.com/hashicorp/memberlist, desc: streams know no gossip}
            - {pkg: github.com/braid-fabric/braid/node, desc: streams know no gossip}
            - {pkg: github.com/braid-fabric/braid/join, desc: streams know no joins}
        node:
          files: ["**/node/**", "!$test"]
          deny:
            - {pkg: github.com/apache/arrow, desc: membership knows no Arrow}
            - {pkg: github.com/braid-fabric/braid/transport, desc: membership knows no data path}
            - {pkg: github.com/braid-fabric/braid/stream, desc: membership knows no data path}
        libraries:
          files: ["**/fabric/**", "**/stream/**", "**/join/**", "**/internal/arrowipc/**", "**/internal/unify/**", "!$test"]
          deny:
            - {pkg: github.com/braid-fabric/braid/connector/file, desc: libraries know no file formats}
            - {pkg: github.com/apache/arrow/go/v15/parquet, desc: it pulls in gRPC}
            - {pkg: google.golang.org/grpc, desc: only the flight package speaks gRPC}
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
