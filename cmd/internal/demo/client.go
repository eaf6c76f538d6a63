package demo

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"

	"axiomdb/cmd/internal/platform"
)

// client calls the API of this very process, the way any user would.
type client struct {
	url, token string
	transport  *http.Transport
}

type apiError struct {
	Code    string `json:"error"`
	Message string `json:"message"`
}

func (e *apiError) Error() string { return e.Code + ": " + e.Message }

func newClient(access platform.Access) (*client, error) {
	token, err := os.ReadFile(access.TokenFile)
	if err != nil {
		return nil, err
	}
	return &client{url: access.URL, token: strings.TrimSpace(string(token)), transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, access.LocalAddr)
		},
		// The operator's certificate may chain to a root that this machine lacks, so it is pinned instead.
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
			if !state.PeerCertificates[0].Equal(access.Served().Leaf) {
				return errors.New("the API presents a certificate that is not ours")
			}
			return nil
		}},
	}}, nil
}

func (c *client) call(ctx context.Context, method, path, body string, answer any) error {
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("%s %s: %w", method, path, err)
	}
	defer response.Body.Close()
	if response.StatusCode >= http.StatusBadRequest {
		refusal := &apiError{Code: response.Status}
		_ = json.NewDecoder(response.Body).Decode(refusal) // Failing that, the status says enough.
		return fmt.Errorf("%s %s: %w", method, path, refusal)
	}
	return json.NewDecoder(response.Body).Decode(answer)
}
