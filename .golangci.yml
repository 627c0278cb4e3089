version: "2"
run:
  tests: true
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - forbidigo
    - misspell
    - nilerr
    - revive
    - unconvert
    - usestdlibvars
  settings:
    depguard:
      # The layers of docs/architecture.md. Each rule keeps one layer from all that lie below it. Tests are exempt.
      rules:
        below-commands:
          files:
            - "${base-path}/{luart,bench,crdt,actor,discovery}/**"
            - "${base-path}/internal/{sim,node,client,protocol,build,lua,release,net,storage,record,replica,trust,coord,cron,clock,congestion,wire,fifo,fault,nearest,stack,zone,vitals}/**"
            - "!$test"
          deny:
            - {pkg: github.com/luat-go/luat-go/cmd, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/internal/cli/, desc: it is in a higher layer}
        below-public-node-and-test-fleets:
          files:
            - "${base-path}/{crdt,actor,discovery}/**"
            - "${base-path}/internal/{node,client,protocol,build,lua,release,net,storage,record,replica,trust,coord,cron,clock,congestion,wire,fifo,fault,nearest,stack,zone,vitals}/**"
            - "!$test"
          deny:
            - {pkg: github.com/luat-go/luat-go/luart, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/internal/sim, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/bench, desc: it is in a higher layer}
        below-the-two-ends:
          files:
            - "${base-path}/{crdt,actor,discovery}/**"
            - "${base-path}/internal/{protocol,build,lua,release,net,storage,record,replica,trust,coord,cron,clock,congestion,wire,fifo,fault,nearest,stack,zone,vitals}/**"
            - "!$test"
          deny:
            - {pkg: github.com/luat-go/luat-go/internal/node, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/internal/client, desc: it is in a higher layer}
        below-between-the-ends:
          files:
            - "${base-path}/{crdt,actor,discovery}/**"
            - "${base-path}/internal/{lua,release,net,storage,record,replica,trust,coord,cron,clock,congestion,wire,fifo,fault,nearest,stack,zone,vitals}/**"
            - "!$test"
          deny:
            - {pkg: github.com/luat-go/luat-go/internal/protocol, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/internal/build, desc: it is in a higher layer}
        below-Lua:
          files:
            - "${base-path}/{crdt,actor,discovery}/**"
            - "${base-path}/internal/{release,net,storage,record,replica,trust,coord,cron,clock,congestion,wire,fifo,fault,nearest,stack,zone,vitals}/**"
            - "!$test"
          deny:
            - {pkg: github.com/luat-go/luat-go/internal/lua, desc: it is in a higher layer}
        below-releases:
          files:
            - "${base-path}/{crdt,actor,discovery}/**"
            - "${base-path}/internal/{net,storage,record,replica,trust,coord,cron,clock,congestion,wire,fifo,fault,nearest,stack,zone,vitals}/**"
            - "!$test"
          deny:
            - {pkg: github.com/luat-go/luat-go/internal/release, desc: it is in a higher layer}
        below-machines:
          files:
            - "${base-path}/{crdt,actor,discovery}/**"
            - "${base-path}/internal/{clock,congestion,wire,fifo,fault,nearest,stack,zone,vitals}/**"
            - "!$test"
          deny:
            - {pkg: github.com/luat-go/luat-go/internal/net, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/internal/storage, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/internal/record, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/internal/replica, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/internal/trust, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/internal/coord, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/internal/cron, desc: it is in a higher layer}
        below-the-paper:
          files:
            - "${base-path}/internal/{clock,congestion,wire,fifo,fault,nearest,stack,zone,vitals}/**"
            - "!$test"
          deny:
            - {pkg: github.com/luat-go/luat-go/crdt, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/actor, desc: it is in a higher layer}
            - {pkg: github.com/luat-go/luat-go/discovery, desc: it is in a higher layer}
    misspell:
      ignore-rules: [mosquitto]
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^lua\.(LTable\.(Raw.*|ForEach|Next|Len|MaxN|Append|Insert|Remove)|LState\.(Raw[GS]et.*|[GS]etField|[GS]etTable|GetMeta.*|FindTable|ObjLen|Next|ForEach|[GS]etUpvalue|CreateTable|NewTable))$
          msg: gopher-lua cannot read the engine's tables; use those of luavm/values.go
  exclusions:
    rules:
      - {path: '_test\.go|luavm/engine/|^(bench|examples)/', linters: [forbidigo]}
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
