package login

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"

	"github.com/xdg-go/scram"

	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/wire"
)

const (
	mechanismPlain = "SCRAM-SHA-256"
	mechanismBound = "SCRAM-SHA-256-PLUS"
)

// Proof is a client's side of a SCRAM exchange. It can be tried against any
// number of passwords that share its salt.
type Proof struct {
	factors                               scram.KeyFactors
	binding                               scram.ChannelBinding
	nonce                                 string
	clientFirst, serverFirst, clientFinal string
	sieve                                 sieve
}

// Challenge asks the client to prove that it knows a password with this salt.
func (c *Conn) Challenge(salt []byte, iterations int) (*Proof, error) {
	proof := &Proof{
		factors: scram.KeyFactors{Salt: string(salt), Iters: iterations},
		binding: c.identity.binding,
		nonce:   rand.Text(),
	}
	offer := []string{mechanismPlain}
	if proof.binding.IsSupported() {
		offer = []string{mechanismBound, mechanismPlain}
	}
	body, err := c.exchange(wire.AppendSASLOffer(c.unsent, offer))
	if err != nil {
		return nil, err
	}
	mechanism, clientFirst, err := wire.ParseSASLInitial(body)
	if err == nil && clientFirst == nil {
		clientFirst, err = c.exchange(wire.AppendSASLChallenge(nil, ""))
	}
	if err != nil {
		return nil, err
	}
	serverFirst, err := proof.begin(mechanism, string(clientFirst))
	if err != nil {
		return nil, err
	}
	clientFinal, err := c.exchange(wire.AppendSASLChallenge(nil, serverFirst))
	if err != nil {
		return nil, err
	}
	return proof, proof.finish(string(clientFinal))
}

// Accept tells the client, with the next write, that its password was right.
func (c *Conn) Accept(signature string) { c.unsent = wire.AppendAuthenticated(c.unsent, signature) }

func (c *Conn) exchange(messages []byte) ([]byte, error) {
	if err := c.send(messages); err != nil {
		return nil, err
	}
	return wire.ReadSASLResponse(c.stream)
}

func (p *Proof) begin(mechanism, clientFirst string) (serverFirst string, err error) {
	if mechanism != mechanismPlain && mechanism != mechanismBound {
		return "", refusal.Protocol("client selected an invalid SASL authentication mechanism")
	}
	if strings.HasPrefix(clientFirst, "p=") != (mechanism == mechanismBound) {
		return "", refusal.Protocol("the SCRAM channel binding flag does not match the mechanism")
	}
	p.clientFirst = clientFirst
	conversation, serverFirst, err := p.replay(scram.StoredCredentials{})
	switch {
	case err != nil && serverFirst == scram.ErrServerDoesSupportChannelBinding:
		return "", refusal.ChannelBinding()
	case err != nil || conversation.AuthzID() != "":
		return "", refusal.Protocol("malformed SCRAM message")
	}
	p.serverFirst = serverFirst
	return serverFirst, nil
}

// finish finds what is wrong with the last message whatever the password.
func (p *Proof) finish(clientFinal string) error {
	p.clientFinal = clientFinal
	switch answer, _ := p.try(scram.StoredCredentials{}); answer {
	case scram.ErrInvalidProof:
		p.sieve = newSieve(p.clientFirst, p.serverFirst, clientFinal)
		return nil
	case scram.ErrChannelBindingsDontMatch:
		return refusal.ChannelBinding()
	default:
		return refusal.Protocol("malformed SCRAM message")
	}
}

// Verify tries the proof against one password, and returns the server's signature if it fits.
func (p *Proof) Verify(storedKey, serverKey [sha256.Size]byte) (signature string, ok bool) {
	if !p.sieve.passes(&storedKey) {
		return "", false
	}
	signature, err := p.try(scram.StoredCredentials{StoredKey: slices.Clone(storedKey[:]), ServerKey: slices.Clone(serverKey[:])})
	return signature, err == nil
}

var errInvalidProof = errors.New("invalid proof")

func (p *Proof) try(keys scram.StoredCredentials) (serverFinal string, err error) {
	conversation, _, err := p.replay(keys)
	if err != nil {
		return "", err
	}
	serverFinal, err = conversation.Step(p.clientFinal)
	if err == nil && !conversation.Valid() {
		err = errInvalidProof
	}
	return serverFinal, err
}

// replay runs the first step afresh, because a conversation checks only one password.
func (p *Proof) replay(keys scram.StoredCredentials) (*scram.ServerConversation, string, error) {
	keys.KeyFactors = p.factors
	server, err := scram.SHA256.NewServer(func(string) (scram.StoredCredentials, error) { return keys, nil })
	if err != nil {
		return nil, "", err
	}
	conversation := server.WithNonceGenerator(func() string { return p.nonce }).NewConversationWithChannelBinding(p.binding)
	serverFirst, err := conversation.Step(p.clientFirst)
	return conversation, serverFirst, err
}
