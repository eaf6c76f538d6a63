package audit

// PolicyUpdated holds the values in force before and after, by name. It covers the
// projects whose max_branches followed.
type PolicyUpdated struct {
	Old map[string]any `json:"old"`
	New map[string]any `json:"new"`
}

func (PolicyUpdated) eventName() string { return "POLICY_UPDATED" }
