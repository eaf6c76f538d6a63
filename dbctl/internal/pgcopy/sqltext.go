package pgcopy

import (
	"regexp"
	"strings"
)

// sqlQuoting matches a comment, a string, a quoted name, or the start of a dollar quote.
var sqlQuoting = regexp.MustCompile(`--[^\n]*|'[^']*'|"[^"]*"|\$[A-Za-z_]*\$`)

// mask blots out all that is quoted in SQL that PostgreSQL printed, and keeps its length.
// What is left is PostgreSQL's own: keywords in upper case, and plain names in lower case.
func mask(sql string) string {
	masked := []byte(sql)
	for start := 0; ; {
		at := sqlQuoting.FindStringIndex(sql[start:])
		if at == nil {
			return string(masked)
		}
		from, to := start+at[0], start+at[1]
		if sql[from] == '$' {
			body, _, _ := strings.Cut(sql[to:], sql[from:to])
			to = min(to+len(body)+to-from, len(sql))
		}
		for i := from; i < to; i++ {
			masked[i] = '"'
		}
		start = to
	}
}

// replaceUnquoted is ReplaceAllString for the matches in the mask of sql.
func replaceUnquoted(sql string, pattern *regexp.Regexp, template string) string {
	var replaced []byte
	end := 0
	for _, match := range pattern.FindAllStringSubmatchIndex(mask(sql), -1) {
		replaced = pattern.ExpandString(append(replaced, sql[end:match[0]]...), template, sql, match)
		end = match[1]
	}
	return string(replaced) + sql[end:]
}

// laterKeywords were plain names in PostgreSQL 15, and need quotes since 16 or 17.
var laterKeywords = regexp.MustCompile(`\b(system_user|merge_action|json(_(array|arrayagg|exists|object|objectagg|query|scalar|serialize|table|value))?)\b`)

// quoteKeywords serves the archives of old backups, whose names are quoted
// only where their own version needed it, and the names in every inventory.
func quoteKeywords(sql string) string { return replaceUnquoted(sql, laterKeywords, `"$1"`) }

var quotedName = regexp.MustCompile(`'[^']*'|("[^"]*")+`)

// readable takes the quotes off plain names, for a message.
func readable(sql string) string {
	return quotedName.ReplaceAllStringFunc(strings.TrimSpace(sql), func(quoted string) string {
		if name := quoted[1 : len(quoted)-1]; quoted[0] == '"' && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789_") == "" {
			return name
		}
		return quoted
	})
}
