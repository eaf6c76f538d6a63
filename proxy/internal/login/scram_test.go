package login

import (
	"crypto/sha256"
	"errors"
	"testing"

	"github.com/xdg-go/scram"

	"axiomdb/proxy/internal/refusal"
)

func newProof() *Proof {
	return &Proof{
		factors: scram.KeyFactors{Salt: "salt", Iters: 4096},
		binding: scram.ChannelBinding{Type: scram.ChannelBindingTLSServerEndpoint, Data: []byte("ours")},
		nonce:   "server",
	}
}

func TestMechanismMustMatchTheBindingFlag(t *testing.T) {
	for _, c := range []struct{ mechanism, clientFirst, wantCode string }{
		{mechanismPlain, "n,,n=,r=client", ""},
		{mechanismBound, "p=tls-server-end-point,,n=,r=client", ""},
		{mechanismBound, "n,,n=,r=client", "08P01"},
		{mechanismPlain, "p=tls-server-end-point,,n=,r=client", "08P01"},
		{mechanismBound, "p=tls-unique,,n=,r=client", "08P01"},
		{mechanismPlain, "y,,n=,r=client", "28000"}, // Someone hid our offer of binding.
		{mechanismPlain, "n,a=admin,n=,r=client", "08P01"},
		{"PLAIN", "n,,n=,r=client", "08P01"},
	} {
		code := ""
		if _, err := newProof().begin(c.mechanism, c.clientFirst); err != nil {
			code = refusal.From(err).Response.Code
		}
		if code != c.wantCode {
			t.Errorf("%s with %q: got %q, want %q", c.mechanism, c.clientFirst, code, c.wantCode)
		}
	}
}

func TestProofBoundToAnotherCertificateIsRefused(t *testing.T) {
	client, err := scram.SHA256.NewClient("", "password", "")
	if err != nil {
		t.Fatal(err)
	}
	conversation := client.NewConversationWithChannelBinding(scram.ChannelBinding{Type: scram.ChannelBindingTLSServerEndpoint, Data: []byte("theirs")})
	proof := newProof()
	clientFirst, _ := conversation.Step("")
	serverFirst, err := proof.begin(mechanismBound, clientFirst)
	if err != nil {
		t.Fatal(err)
	}
	clientFinal, _ := conversation.Step(serverFirst)
	if got := refusal.From(proof.finish(clientFinal)); got == nil || got.Class != "channel_binding" {
		t.Errorf("got %v", got)
	}
}

func FuzzProof(f *testing.F) {
	f.Add("n,,n=,r=client", "c=biws,r=clientserver,p=AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=")
	f.Add("n,,n=,r=client", "c=biws,r=clientserver,p=")
	f.Fuzz(func(t *testing.T, clientFirst, clientFinal string) {
		proof := newProof()
		if _, err := proof.begin(mechanismPlain, clientFirst); err != nil || proof.finish(clientFinal) != nil {
			return
		}
		if _, ok := proof.Verify(sha256.Sum256([]byte("stored")), sha256.Sum256([]byte("server"))); ok {
			t.Fatal("a proof made without the password was accepted")
		}
	})
}

// prove plays a client's side with this password, and returns the password's keys too.
func prove(t testing.TB, password string, bound bool) (proof *Proof, storedKey, serverKey [sha256.Size]byte) {
	client, err := scram.SHA256.NewClient("a,name=", password, "")
	if err != nil {
		t.Fatal(err)
	}
	proof = newProof()
	mechanism, conversation := mechanismPlain, client.NewConversation()
	if bound {
		mechanism, conversation = mechanismBound, client.NewConversationWithChannelBinding(proof.binding)
	}
	clientFirst, _ := conversation.Step("")
	serverFirst, err := proof.begin(mechanism, clientFirst)
	clientFinal, _ := conversation.Step(serverFirst)
	if err = errors.Join(err, proof.finish(clientFinal)); err != nil {
		t.Fatal(err)
	}
	keys, err := client.GetStoredCredentialsWithError(proof.factors)
	if err != nil {
		t.Fatal(err)
	}
	return proof, [sha256.Size]byte(keys.StoredKey), [sha256.Size]byte(keys.ServerKey)
}

func TestTryingAnotherPersonsPasswordAllocatesNothing(t *testing.T) {
	_, otherStored, otherServer := prove(t, "another", false)
	for _, bound := range []bool{false, true} {
		proof, storedKey, serverKey := prove(t, "password", bound)
		allocations := testing.AllocsPerRun(10, func() {
			if _, ok := proof.Verify(otherStored, otherServer); ok {
				t.Error("another password fits")
			}
		})
		if _, ok := proof.Verify(storedKey, serverKey); !ok || allocations > 0 {
			t.Errorf("its own password fits: %t; another takes %v allocations", ok, allocations)
		}
	}
}

func BenchmarkTryingAnotherPersonsPassword(b *testing.B) {
	_, storedKey, serverKey := prove(b, "another", true)
	proof, _, _ := prove(b, "password", true)
	b.ReportAllocs()
	for b.Loop() {
		proof.Verify(storedKey, serverKey)
	}
}
