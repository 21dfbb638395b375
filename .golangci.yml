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
    # layers_test.go checks the direction of imports.
    depguard:
      rules:
        no-sockets:
          files: ["**/transport/cc/**", "**/transport/sim/**", "**/transport/internal/core/**", "**/join/**", "!$test"]
          deny:
            - {pkg: net$, desc: this package does no network I/O}
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
