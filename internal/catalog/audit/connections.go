package audit

import "net/netip"

// ConnectionEnded describes the client that someone ended through the API.
type ConnectionEnded struct {
	ConnectionID string     `json:"connection_id"`
	Address      netip.Addr `json:"address"`
	Port         string     `json:"port"`
	Role         string     `json:"role"`
}

func (ConnectionEnded) eventName() string { return "CONNECTION_ENDED" }

// QueryRun is written before the query route runs SQL. Even a hash of the SQL could give its literals away.
type QueryRun struct {
	Slug     string `json:"slug"`
	Role     string `json:"role"`
	SQLBytes int    `json:"sql_bytes"`
}

func (QueryRun) eventName() string { return "QUERY_RUN" }
