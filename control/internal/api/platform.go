package api

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/fault"
)

const readinessTimeout = 2 * time.Second

func (a *API) platformRoutes() routes {
	return routes{
		"getHealth":        {serve: getHealth},
		"getReadiness":     {serve: a.getReadiness},
		"getCACertificate": {serve: a.getCACertificate},
		"getMetrics":       {serve: a.getMetrics},
		"getOpenAPI":       {serve: a.getOpenAPI},
		"getPlatform":      {serve: a.getPlatform},
	}
}

func getHealth(r *request) error { return sendOK(r, map[string]string{"status": "ok"}) }

func (a *API) getReadiness(r *request) error {
	ctx, cancel := context.WithTimeout(r.ctx, readinessTimeout)
	defer cancel()
	if err := a.Ready(ctx); err != nil {
		// Anyone may ask, and the cause names hosts and paths.
		a.Logger.Info("not ready", "request_id", r.id, "error", err)
		return fault.New(fault.Unavailable, "the server is not ready: its log has the cause, under this request_id")
	}
	return getHealth(r)
}

func (a *API) getCACertificate(r *request) error {
	certificate := a.CACertificate()
	if len(certificate) == 0 {
		return fault.New(fault.NotFound, "this server uses its operator's certificate, and has no authority of its own")
	}
	return r.send(fasthttp.StatusOK, "application/x-pem-file", certificate)
}

func (a *API) getMetrics(r *request) error {
	if err := r.caller.RequireAdmin("read the platform's metrics"); err != nil {
		return err
	}
	families, err := a.Metrics.Gather()
	if err != nil {
		return fmt.Errorf("gather metrics: %w", err)
	}
	var text bytes.Buffer
	format := expfmt.NewFormat(expfmt.TypeTextPlain)
	encoder := expfmt.NewEncoder(&text, format)
	for _, family := range families {
		if err := encoder.Encode(family); err != nil {
			return fmt.Errorf("encode metrics: %w", err)
		}
	}
	return r.send(fasthttp.StatusOK, string(format), text.Bytes())
}

// getPlatform shows the warnings only to admins.
func (a *API) getPlatform(r *request) error {
	shown := struct {
		Version  string          `json:"version"`
		Warnings []fault.Warning `json:"warnings"`
	}{a.Version, []fault.Warning{}}
	if r.caller.Admin {
		ofHosts, err := a.Hosts.Warnings(r.ctx)
		if err != nil {
			return err
		}
		shown.Warnings = append(append(shown.Warnings, a.Warnings...), ofHosts...)
	}
	return sendOK(r, shown)
}

func (a *API) getOpenAPI(r *request) error {
	return r.send(fasthttp.StatusOK, jsonType, a.document.JSON)
}
