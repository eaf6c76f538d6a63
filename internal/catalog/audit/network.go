package audit

import "time"

// NetworkRuleAdded describes a new allowlist entry.
type NetworkRuleAdded struct {
	RuleID    string     `json:"rule_id"`
	CIDR      string     `json:"cidr"`
	Label     string     `json:"label"`
	Ports     string     `json:"ports"`
	ExpiresAt *time.Time `json:"expires_at"`
}

func (NetworkRuleAdded) eventName() string { return "NETWORK_RULE_ADDED" }

// NetworkRuleRemoved describes the entry as it was.
type NetworkRuleRemoved NetworkRuleAdded

func (NetworkRuleRemoved) eventName() string { return "NETWORK_RULE_REMOVED" }

// NetworkRuleExpired describes an entry that was removed because its time was up.
type NetworkRuleExpired NetworkRuleAdded

func (NetworkRuleExpired) eventName() string { return "NETWORK_RULE_EXPIRED" }
