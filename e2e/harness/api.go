package harness

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"os"
	"strings"
	"testing"
)

// JSON is a request body.
type JSON = map[string]any

// Request is a call of the API.
type Request struct {
	Method, Path string
	Token        string // Empty for none.
	Header       http.Header
	Body         any // Sent as JSON unless nil.
}

// Response is the API's answer.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Decode reads the body as JSON.
func (r Response) Decode(t testing.TB, into any) {
	t.Helper()
	if err := json.Unmarshal(r.Body, into); err != nil {
		t.Fatalf("decode %s: %v", r.Body, err)
	}
}

// Expect fails the test unless the status is the wanted one.
func (r Response) Expect(t testing.TB, status int) Response {
	t.Helper()
	if r.Status != status {
		t.Fatalf("status %d, want %d: %s", r.Status, status, r.Body)
	}
	return r
}

// Token returns the content of admin.token.
func (s *Server) Token(t testing.TB) string {
	t.Helper()
	return strings.TrimSpace(string(ReadFile(t, s.Path("admin.token"))))
}

// Call calls the API with the admin token.
func (s *Server) Call(t testing.TB, method, path string, body any) Response {
	t.Helper()
	return s.CallAs(t, s.Token(t), method, path, body)
}

// CallAs calls the API with the given token.
func (s *Server) CallAs(t testing.TB, token, method, path string, body any) Response {
	t.Helper()
	response, err := s.Do(Request{Method: method, Path: path, Token: token, Body: body})
	if err != nil {
		t.Fatal(err)
	}
	return response
}

// Do sends a request on a connection of its own. Over TLS it trusts the data folder's ca.crt.
func (s *Server) Do(request Request) (Response, error) {
	var body []byte
	if request.Body != nil {
		var err error
		if body, err = json.Marshal(request.Body); err != nil {
			return Response{}, err
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	outgoing, err := http.NewRequestWithContext(ctx, request.Method, s.APIURL+request.Path, bytes.NewReader(body))
	if err != nil {
		return Response{}, err
	}
	maps.Copy(outgoing.Header, request.Header)
	if request.Token != "" {
		outgoing.Header.Set("Authorization", "Bearer "+request.Token)
	}
	transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: s.Roots()}}
	incoming, err := transport.RoundTrip(outgoing)
	if err != nil {
		return Response{}, err
	}
	defer incoming.Body.Close()
	body, err = io.ReadAll(incoming.Body)
	_, _ = s.exchanged.Write(body)
	return Response{Status: incoming.StatusCode, Header: incoming.Header, Body: body}, err
}

// Roots returns a pool with the generated authority, which is empty if there is none.
func (s *Server) Roots() *x509.CertPool {
	roots := x509.NewCertPool()
	if ca, err := os.ReadFile(s.Path("ca.crt")); err == nil {
		roots.AppendCertsFromPEM(ca)
	}
	return roots
}

// ReadFile returns a file's content, or fails the test.
func ReadFile(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// WriteFile writes a private file, or fails the test.
func WriteFile(t testing.TB, path string, content []byte) {
	t.Helper()
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
}
