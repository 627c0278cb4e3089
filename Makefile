# Needs Go. The comment above each target says what else it needs.

FUZZTIME ?= 10s

.PHONY: build test race lint fuzz soak sim bench dist clean

build:
	CGO_ENABLED=0 go build -o bin/ ./cmd/luat-go

# A test that needs more, such as Chromium or nats-server, is skipped and says so.
test:
	go test ./...

# Needs a C compiler. The specs' binary is built with the detector too.
race:
	GORACE=atexit_sleep_ms=0 go test -race -timeout 30m ./...

# Needs golangci-lint, luacheck and shellcheck.
lint:
	go vet ./...
	golangci-lint run ./...
	luacheck --quiet .
	scripts/check-shell

fuzz:
	scripts/fuzz $(FUZZTIME)

soak:
	go test ./spec -run '^TestSoak' -count 1 -v -timeout 0 -kills 200 -upgrade-kills 100 -swaps 1000 -thin 32

sim:
	go test ./internal/sim/faults -run TestFleets -seeds 10000 -timeout 0
	go test ./internal/sim/faults -run TestActingTogether -stages 1000 -nodes 200 -timeout 0

# Needs Erlang/OTP and lua5.1 for the comparisons.
bench:
	go run ./bench

# Needs tar, zip and dpkg-deb. For example: make dist VERSION=1.0.0 TARGETS=linux/arm64
dist:
	packaging/dist $(TARGETS)

clean:
	rm -rf bin dist
