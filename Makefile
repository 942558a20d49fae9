LINT_VERSION := v2.15.0
# Outside the checkout, because the linter takes minutes to build.
TOOLS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/auth-tools
LINT := $(TOOLS)/golangci-lint-$(LINT_VERSION)/golangci-lint

.PHONY: test build lint unit

test: build lint unit

build:
	go build ./...

lint: $(LINT)
	$(LINT) run ./...

unit:
	go test -race ./...

$(LINT):
	@echo "Building golangci-lint $(LINT_VERSION) into $(@D). This happens once and takes a few minutes."
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
