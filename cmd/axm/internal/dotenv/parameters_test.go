package dotenv

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

func TestTheApplicationsParametersStay(t *testing.T) {
	const app, direct = "postgresql://rw:new@db:6432/shop?sslmode=require", "postgresql://owner:new@db:5432/shop?sslmode=require"
	variables := []Variable{{"DATABASE_URL", app}, {"DIRECT_URL", direct}}
	expand := strings.NewReplacer("@1", app, "@2", direct, "@0", "postgres://u:p@old/db", " | ", "\n").Replace
	for name, edit := range map[string][2]string{
		"each its own": {
			`DATABASE_URL="@0?schema=billing&connection_limit=5" | DIRECT_URL='@0?schema=billing'`,
			`DATABASE_URL="@1&schema=billing&connection_limit=5" | DIRECT_URL='@2&schema=billing'`,
		},
		"not those of the host or TLS": {
			`DATABASE_URL="@0?host=/tmp&port=1&sslmode=disable&a=1&sslrootcert=x&password=y&channel_binding=require" | DIRECT_URL=@0?sslaccept=strict`,
			`DATABASE_URL="@1&a=1" | DIRECT_URL=@2`,
		},
		"quotes only where an & is new": {`DATABASE_URL=@0?a=1 # c | DIRECT_URL=@0?a=1&b=2`, `DATABASE_URL="@1&a=1" # c | DIRECT_URL=@2&a=1&b=2`},
		"as they are written": {
			`DATABASE_URL="@0?schema=${SCHEMA}&application_name=café" | DIRECT_URL="@0?options=-c%20a%3Db&&flag"`,
			`DATABASE_URL="@1&schema=${SCHEMA}&application_name=café" | DIRECT_URL="@2&options=-c%20a%3Db&flag"`,
		},
		"a ? in the password":   {`DATABASE_URL=postgresql+psycopg://u:a?b=c@h/db?d=e@f | DIRECT_URL=postgres://u:a?b=c@h/db`, `DATABASE_URL="@1&d=e@f" | DIRECT_URL=@2`},
		"not another product's": {`DATABASE_URL=mysql://h/db?charset=utf8 | DIRECT_URL=prisma+postgres://h/?api_key=k`, `DATABASE_URL=@1 | DIRECT_URL=@2`},
		"a new variable gets the schema": {
			`DATABASE_URL="@0?schema=billing&pgbouncer=true" | `,
			`DATABASE_URL="@1&schema=billing&pgbouncer=true" | DIRECT_URL="@2&schema=billing" | `,
		},
		"so does one that referred to the first": {
			`DATABASE_URL="@0?schema=billing" | DIRECT_URL=${DATABASE_URL}`, `DATABASE_URL="@1&schema=billing" | DIRECT_URL="@2&schema=billing"`,
		},
		"one with a URL does not": {`DATABASE_URL="@0?schema=billing" | DIRECT_URL=@0`, `DATABASE_URL="@1&schema=billing" | DIRECT_URL=@2`},
	} {
		for encoding, encode := range encoders() {
			want := encode(expand(edit[1]))
			for _, content := range [][]byte{encode(expand(edit[0])), want} {
				if got, err := Set(content, variables); !bytes.Equal(got, want) {
					t.Errorf("%s in %s: got %q, %v, want %q", name, encoding, got, err, want)
				}
			}
		}
	}
	if _, err := Set([]byte(expand(`DATABASE_URL=@0?a=b"c`)), variables); !strings.Contains(fmt.Sprint(err), "line 1: DATABASE_URL has a parameter") {
		t.Errorf("a parameter that cannot go between quotes gives %v", err)
	}
}
