package console

import (
	"testing"

	"axiomdb/e2e/harness"
)

func TestTheBrowserParsesNoStringAsMarkup(t *testing.T) {
	t.Parallel()
	b := newTab(t, harness.Shared(t))
	b.tolerate("TrustedHTML")
	b.open("")
	b.see("AxiomDB")
	if got := evaluate[string](b, `try { document.body.innerHTML = "<b>bold</b>"; "parsed" } catch (error) { error.name }`); got != "TypeError" {
		t.Errorf("setting innerHTML: %s", got)
	}
}
