// Package alerts queues what an operator should hear of. Workers log, count and deliver it.
package alerts

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

// Kind is an alert's label in metrics, and its type in the webhook.
type Kind string

// The kinds of alert.
const (
	BranchFailed  Kind = "branch.failed"
	ProjectFailed Kind = "project.failed"
	BackupFailed  Kind = "backup.failed"
	QuotaWarning  Kind = "quota.warning"
	QuotaExceeded Kind = "quota.exceeded"
	QuotaBlocked  Kind = "quota.blocked"
	DiskLow       Kind = "disk.low"
	ClusterDown   Kind = "cluster.down"

	SlotLost        Kind = "replication.slot_lost"
	IdentityMissing Kind = "replication.identity_missing"
)

// Kinds lists every kind of alert.
func Kinds() []Kind {
	return []Kind{BranchFailed, ProjectFailed, BackupFailed, QuotaWarning, QuotaExceeded, QuotaBlocked, DiskLow, ClusterDown, SlotLost, IdentityMissing}
}

// Alert is one occurrence. Its message holds no secret.
type Alert struct {
	Kind                Kind
	ProjectID, BranchID *string
	Message             string
}

// Raise queues an alert in the transaction that records its cause.
func Raise(ctx context.Context, tx catalog.Tx, alert Alert) error {
	err := tx.InsertAlert(ctx, db.InsertAlertParams{
		ID: names.AlertID.New(), Kind: string(alert.Kind), ProjectID: alert.ProjectID, BranchID: alert.BranchID, Message: alert.Message,
	})
	if err != nil {
		return fmt.Errorf("raise alert %s: %w", alert.Kind, err)
	}
	return nil
}

const (
	webhookTimeout = 10 * time.Second
	shortestKey    = 16
)

// ErrWebhookSecret means that a webhook's secret is missing or malformed.
var ErrWebhookSecret = errors.New("a webhook needs a secret: whsec_ and at least 16 bytes in base64, such as from `openssl rand -base64 32`")

// Webhook posts alerts in the Standard Webhooks format. No error of its holds
// the secret or the URL, whose path and query are often a credential too.
type Webhook struct {
	url    string
	signer *standardwebhooks.Webhook
	client *http.Client
}

// NewWebhook checks an operator's settings. It returns nil if both are empty.
func NewWebhook(address, secret string) (*Webhook, error) {
	if address == "" && secret == "" {
		return nil, nil
	}
	if parsed, err := url.Parse(address); err != nil || (parsed.Scheme != "http" && parsed.Scheme != "https") || parsed.Hostname() == "" {
		return nil, errors.New("a webhook needs a URL: write https://HOST/PATH or http://HOST/PATH")
	}
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
	if err != nil || len(key) < shortestKey {
		return nil, ErrWebhookSecret
	}
	signer, err := standardwebhooks.NewWebhookRaw(key)
	if err != nil {
		return nil, err
	}
	return &Webhook{url: address, signer: signer, client: &http.Client{
		Timeout:       webhookTimeout,
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Send makes one attempt. Every attempt for an alert has the same webhook-id and body.
func (w *Webhook) Send(ctx context.Context, alert db.Alert) error {
	body, err := json.Marshal(map[string]any{
		"type": alert.Kind, "timestamp": alert.CreatedAt.UTC().Truncate(time.Microsecond),
		"data": map[string]any{"id": alert.ID, "project_id": alert.ProjectID, "branch_id": alert.BranchID, "message": alert.Message},
	})
	if err != nil {
		return err
	}
	now := time.Now()
	signature, err := w.signer.Sign(alert.ID, now, body)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, w.url, bytes.NewReader(body))
	if err != nil {
		return withoutURL(err)
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "AxiomDB")
	request.Header.Set(standardwebhooks.HeaderWebhookID, alert.ID)
	request.Header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	request.Header.Set(standardwebhooks.HeaderWebhookSignature, signature)
	response, err := w.client.Do(request)
	if err != nil {
		return withoutURL(err)
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("the webhook answered %d", response.StatusCode)
	}
	return nil
}

func withoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		return wrapper.Err
	}
	return err
}
