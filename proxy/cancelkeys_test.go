package proxy

import (
	"testing"

	"axiomdb/proxy/internal/wire"
)

// A tag that anyone could compute would take 12 bits from each key's secret.
func TestAGatewayWithoutPeersTagsItsKeysWithASecretOfItsOwn(t *testing.T) {
	first, second := New(Config{}), New(Config{})
	for processID := range uint32(16) {
		if !second.cancelKeys.looksIssued(first.cancelKeys.tagged(wire.CancelKey{ProcessID: processID})) {
			return
		}
	}
	t.Error("two such gateways compute the same tags")
}
