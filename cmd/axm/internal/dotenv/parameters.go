package dotenv

import (
	"regexp"
	"slices"
	"strings"
)

var (
	// urlWithQuery finds the parameters of a PostgreSQL URL. A ? may also stand in the password.
	urlWithQuery = regexp.MustCompile(`^(?i:(?:jdbc:)?postgres(?:ql)?(?:\+\w+)?)://(?:[^@/]*@)?[^?]*(?:\?([^#]*))?`)

	// serverParameter says where a server is, who logs in or how TLS is done. None of that holds for another server.
	serverParameter = regexp.MustCompile(`^(?i:host|hostaddr|port|socket|service|dbname|database|db|user|username|password|passfile|` +
		`target_session_attrs|targetservertype|load_balance_hosts|require_auth|requirepeer|` +
		`(ssl|tls|gss|krb).*|requiressl|channel_binding|uselibpqcompat|(min|max)_protocol_version)$`)

	schemaParameter = regexp.MustCompile(`^(schema|currentSchema|search_path|schema_search_path)=[\w%,.-]+$`)
)

// span is a stretch of a file's outline.
type span struct{ start, end int }

// ownParameters returns those of the assignment's URL that the application has chosen, such as
// Prisma's schema, and whether it is a PostgreSQL URL at all.
func (a assignment) ownParameters(text string) (own []span, isURL bool) {
	start, end := a.start, a.end
	if a.mark != 0 && end-start >= 2 {
		start, end = start+1, end-1
	}
	match := urlWithQuery.FindStringSubmatchIndex(text[start:end])
	if match == nil || match[2] < 0 {
		return nil, match != nil
	}
	at := start + match[2]
	for pair := range strings.SplitSeq(text[at:start+match[3]], "&") {
		if name, _, _ := strings.Cut(pair, "="); name != "" && !serverParameter.MatchString(name) {
			own = append(own, span{at, at + len(pair)})
		}
		at += len(pair) + 1
	}
	return own, true
}

// withSchemaOfFirst gives the variables that have no URL yet the schema that the first one's names.
// Otherwise a new DIRECT_URL would take migrations to another schema than the application's.
func withSchemaOfFirst(text string, assignments []assignment, variables []Variable) []Variable {
	var schema []string
	hasURL := map[string]bool{}
	for _, a := range assignments {
		own, isURL := a.ownParameters(text)
		if hasURL[a.name] = hasURL[a.name] || isURL; len(variables) == 0 || a.name != variables[0].Name {
			continue
		}
		schema = nil
		for _, s := range own {
			if pair := text[s.start:s.end]; schemaParameter.MatchString(pair) {
				schema = append(schema, pair)
			}
		}
	}
	variables = slices.Clone(variables)
	for i, v := range variables {
		if len(schema) > 0 && !hasURL[v.Name] && urlWithQuery.MatchString(v.Value) {
			variables[i].Value += separator(v.Value) + strings.Join(schema, "&")
		}
	}
	return variables
}

// hasParameter reports whether the URL sets what the pair does.
func hasParameter(url, pair string) bool {
	name, _, _ := strings.Cut(pair, "=")
	return strings.Contains(url, "?"+name+"=") || strings.Contains(url, "&"+name+"=")
}

func separator(url string) string {
	if strings.Contains(url, "?") {
		return "&"
	}
	return "?"
}

// replacement returns the bytes that take the place of an assignment's value. The parameters that
// it keeps are copied as they stand, with any ${VARIABLE} or text of another encoding.
func (a assignment) replacement(content []byte, enc encoding, text, value string) (replaced []byte, doubt string) {
	own, _ := a.ownParameters(text)
	own = slices.DeleteFunc(own, func(s span) bool { return hasParameter(value, text[s.start:s.end]) })
	if len(own) == 0 || !urlWithQuery.MatchString(value) {
		return enc.append(nil, quote(value, a.mark)), ""
	}
	// A shell needs quotes around an &. A file that had one without them is for a reader that needs none, or takes none.
	mark := `"`
	switch {
	case a.mark == '\'':
		mark = "'"
	case a.mark == 0 && strings.Contains(a.value(text), "&"):
		mark = ""
	}
	replaced, next := enc.append(nil, mark+value), separator(value)
	for _, s := range own {
		if mark == `"` && a.mark != '"' && strings.ContainsAny(text[s.start:s.end], "\"\\`") {
			return nil, "has a parameter with a quote or a backslash that is not percent-encoded"
		}
		replaced, next = append(enc.append(replaced, next), content[enc.offset(s.start):enc.offset(s.end)]...), "&"
	}
	return enc.append(replaced, mark), ""
}
