package console

import "fmt"

// seeIn waits until the table row that holds one text also holds another.
func (b *tab) seeIn(row, text string) {
	b.t.Helper()
	b.await(quote(text)+" beside "+quote(row), fmt.Sprintf(
		`[...document.querySelectorAll("tr")].some(tr => tr.innerText.includes(%s) && tr.innerText.includes(%s))`, quote(row), quote(text)))
}

// hides fails if the secret is anywhere in the document or in storage, seen or not.
func (b *tab) hides(secret string) {
	b.t.Helper()
	if evaluate[bool](b, `(document.documentElement.outerHTML + JSON.stringify([localStorage, sessionStorage]) + document.cookie).includes(`+quote(secret)+`)`) {
		b.t.Error("the page holds a secret")
	}
}

// copy clicks a copy button and returns what it gives the clipboard. Tabs share the real one, so it is stood in for.
func (b *tab) copy(what string) string {
	b.t.Helper()
	b.waitUntil(`(window.copied = "", navigator.clipboard.writeText = async text => { window.copied = text })`)
	b.click("Copy " + what)
	b.waitUntil(`window.copied`)
	return evaluate[string](b, `window.copied`)
}
