version: "2"

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gochecknoinits
    - makezero
    - nilnesserr
    - nolintlint
    - reassign
    - sloglint
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      rules:
        # Imports only go down: from cmd to the parts (proxy, control, dbctl), and from those to internal and netpolicy.
        ground:
          files: ["${base-path}/internal/**"]
          list-mode: lax
          allow: [axiomdb/internal/, axiomdb/netpolicy]
          deny:
            - { pkg: axiomdb/, desc: imports only go down }
        pg:
          files: ["${base-path}/internal/pg/**", "!${base-path}/internal/pg/pgtest/**", "!$test"]
          list-mode: lax
          allow: [axiomdb/internal/pg/, axiomdb/internal/atomicfile, axiomdb/internal/pulse]
          deny:
            - { pkg: axiomdb/, desc: internal/pg knows PostgreSQL and not the product }
        store:
          files: ["${base-path}/internal/store/**"]
          list-mode: lax
          allow: [axiomdb/internal/store, axiomdb/internal/atomicfile, axiomdb/internal/diskspace]
          deny:
            - { pkg: axiomdb/, desc: the store knows nothing of the catalog }
        parts:
          files: ["${base-path}/proxy/**", "${base-path}/control/**", "${base-path}/dbctl/**"]
          deny:
            - { pkg: axiomdb/cmd, desc: imports only go down }
            - { pkg: axiomdb/e2e, desc: imports only go down }
            - { pkg: axiomdb/bench, desc: imports only go down }
        proxy:
          files: ["${base-path}/proxy/**"]
          deny:
            - { pkg: axiomdb/control, desc: the data path must work without the control plane }
            - { pkg: axiomdb/dbctl, desc: the data path must work without the worker }
            - { pkg: axiomdb/internal/catalog, desc: the gateway gets its routes through Directory }
        netpolicy:
          files: ["${base-path}/netpolicy/**", "!$test"]
          deny:
            - { pkg: axiomdb/, desc: netpolicy imports nothing of ours }
        control:
          files: ["${base-path}/control/**", "!$test"]
          deny:
            - { pkg: axiomdb/dbctl, desc: control reaches the worker only through the catalog }
            - { pkg: axiomdb/proxy, desc: control reaches the gateway only through the catalog }
        dbctl:
          files: ["${base-path}/dbctl/**", "!$test"]
          deny:
            - { pkg: axiomdb/control, desc: the worker reaches control only through the catalog }
            - { pkg: axiomdb/proxy, desc: the worker reaches the gateway only through the catalog }
        axm:
          files: ["${base-path}/cmd/axm/**"]
          deny:
            - { pkg: axiomdb/control, desc: axm reaches the platform only through its API }
            - { pkg: axiomdb/dbctl, desc: axm reaches the platform only through its API }
            - { pkg: axiomdb/proxy, desc: axm reaches the platform only through its API }
            - { pkg: axiomdb/internal/catalog, desc: axm reaches the platform only through its API }
            - { pkg: axiomdb/cmd/internal/platform, desc: it brings in the whole server }
        pgproto3:
          files: ["$all", "!${base-path}/proxy/internal/wire/**"]
          deny:
            - { pkg: github.com/jackc/pgproto3/v2, desc: it panics on malformed messages; only proxy/internal/wire may use it }
    errcheck:
      # Once their work is done or has failed, these have nothing left to report.
      exclude-functions:
        - (*github.com/jackc/pgx/v5.Conn).Close
        - (*github.com/jackc/pgx/v5/pgconn.PgConn).Close
        - (github.com/jackc/pgx/v5.Tx).Rollback
    nolintlint:
      require-explanation: true
      require-specific: true
    sloglint:
      no-global: all
      static-msg: true
      key-naming-case: snake
    staticcheck:
      checks: [all, -QF1008]
  exclusions:
    presets: [std-error-handling]
    rules:
      # Errors may begin with a name, such as PostgreSQL, and those for users may be sentences.
      - { linters: [staticcheck], text: ST1005 }

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
