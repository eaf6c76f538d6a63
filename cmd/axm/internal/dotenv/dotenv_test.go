package dotenv

import (
	"bytes"
	"encoding/binary"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
)

func urls() []Variable {
	return []Variable{{"DATABASE_URL", "pg://a?b=c"}, {"DIRECT_URL", "pg://d"}}
}

// In edits, @1 and @2 stand for the two new values.
func edits() map[string][2]string {
	const both = "DATABASE_URL=@1\nDIRECT_URL=@2\n"
	appended := func(text string) [2]string { return [2]string{text, text + both} }
	return map[string][2]string{
		"empty":                {"", both},
		"in place":             {"A=1\nDIRECT_URL=x\n\n# é\nDATABASE_URL=y\nB=2\n", "A=1\nDIRECT_URL=@2\n\n# é\nDATABASE_URL=@1\nB=2\n"},
		"CRLF":                 {"DATABASE_URL=x\r\nA=1\r\n", "DATABASE_URL=@1\r\nA=1\r\nDIRECT_URL=@2\r\n"},
		"CR":                   {"A=1\rDATABASE_URL=x\rB=2", "A=1\rDATABASE_URL=@1\rB=2\rDIRECT_URL=@2\r"},
		"mixed line ends":      {"DATABASE_URL=x\r\nDIRECT_URL=y\nA=1\r", "DATABASE_URL=@1\r\nDIRECT_URL=@2\nA=1\r"},
		"no last line end":     {"DATABASE_URL=x\nDIRECT_URL=y", "DATABASE_URL=@1\nDIRECT_URL=@2"},
		"append to open line":  {"A=1", "A=1\n" + both},
		"quotes":               {"DATABASE_URL=\"x\"\nDIRECT_URL='y'\n", "DATABASE_URL=\"@1\"\nDIRECT_URL='@2'\n"},
		"backticks":            {"DATABASE_URL=`x`\nDIRECT_URL=\"a\\\"b\"\n", "DATABASE_URL=\"@1\"\nDIRECT_URL=\"@2\"\n"},
		"export":               {"export A=1\n  export\tDATABASE_URL=x\n", "export A=1\n  export\tDATABASE_URL=@1\nexport DIRECT_URL=@2\n"},
		"spaces and colon":     {"DATABASE_URL = x  \nDIRECT_URL:  y\n", "DATABASE_URL = @1  \nDIRECT_URL:  @2\n"},
		"comments":             {"DATABASE_URL=x # it's\nDIRECT_URL=\"y # z\"\t# \"b\"\n", "DATABASE_URL=@1 # it's\nDIRECT_URL=\"@2\"\t# \"b\"\n"},
		"hash in a password":   {"DATABASE_URL=pg://u:a#b@h\nDIRECT_URL='y'#c\n", "DATABASE_URL=@1\nDIRECT_URL='@2' #c\n"},
		"no values":            {"DATABASE_URL=\nDIRECT_URL= # fill in\n", "DATABASE_URL=@1\nDIRECT_URL=@2 # fill in\n"},
		"duplicates":           {"DATABASE_URL=x\nDIRECT_URL=y\nDATABASE_URL='z'\n", both + "DATABASE_URL='@1'\n"},
		"keywords":             {"DATABASE_URL=host=a dbname=b\n", both},
		"ours on two lines":    {"DATABASE_URL=\"pg://x\n?sslmode=require\"\nA=1\n", "DATABASE_URL=\"@1\"\nA=1\nDIRECT_URL=@2\n"},
		"unclosed quote above": {"A=\"x\nDATABASE_URL=\"y\"\n", "A=\"x\nDATABASE_URL=\"@1\"\nDIRECT_URL=@2\n"},
		"Windows path above":   {"A='C:\\x\\'\nDATABASE_URL='y'\n", "A='C:\\x\\'\nDATABASE_URL='@1'\nDIRECT_URL=@2\n"},
		"last line continues":  {"A=1\\\n", "A=1\\\n\n" + both},
		"commented out":        appended("# DATABASE_URL=x\n#DIRECT_URL=y\n"),
		"similar names":        appended("TEST_DATABASE_URL=x\nDATABASE_URL_2=y\ndirect_url=z\nA=${DATABASE_URL}\n"),
		"inside another value": appended("KEY=\"a \\\"\nDATABASE_URL=x\n\"\nB='\nDIRECT_URL=y\n' # end\n"),
		"wide look-alikes":     appended("A=\u010aDATABASE_URL=\u0122😀\n"),
	}
}

func encoders() map[string]func(string) []byte {
	wide := func(order binary.AppendByteOrder, bom string) func(string) []byte {
		return func(text string) (content []byte) {
			for _, unit := range utf16.Encode([]rune(bom + text)) {
				content = order.AppendUint16(content, unit)
			}
			return content
		}
	}
	return map[string]func(string) []byte{
		"UTF-8":             func(text string) []byte { return []byte(text) },
		"UTF-8 with BOM":    func(text string) []byte { return []byte("\ufeff" + text) },
		"Latin-1":           func(text string) []byte { return []byte(strings.ReplaceAll(text, "é", "\xe9")) },
		"UTF-16LE with BOM": wide(binary.LittleEndian, "\ufeff"),
		"UTF-16BE with BOM": wide(binary.BigEndian, "\ufeff"),
		"UTF-16LE":          wide(binary.LittleEndian, ""),
		"UTF-16BE":          wide(binary.BigEndian, ""),
		"UTF-32LE with BOM": func(text string) (content []byte) {
			for _, r := range "\ufeff" + text {
				content = binary.LittleEndian.AppendUint32(content, uint32(r))
			}
			return content
		},
	}
}

func TestSetChangesOnlyTheValues(t *testing.T) {
	values := strings.NewReplacer("@1", urls()[0].Value, "@2", urls()[1].Value)
	for name, edit := range edits() {
		for encoding, encode := range encoders() {
			content, want := encode(edit[0]), encode(values.Replace(edit[1]))
			if len(content) == 0 {
				want = []byte(values.Replace(edit[1]))
			}
			if got, err := Set(content, urls()); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%s, %s: got %q, %v\nwant %q", name, encoding, got, err, want)
			}
		}
	}
}

func TestSetRefusesWhatItMightDamage(t *testing.T) {
	for content, want := range map[string]string{
		"A=1\r\nDATABASE_URL=\"x\r\n":                 "line 2: DATABASE_URL has an unclosed quote",
		"DATABASE_URL='x'; A=1\n":                     "line 1: DATABASE_URL has an unclosed quote, or text after",
		"DATABASE_URL=\"x\nSECRET=y\"\n":              "line 1: DATABASE_URL has a quote that closes only after another variable",
		"DIRECT_URL='x' A='y'\n":                      "line 1: DIRECT_URL shares its line",
		"export DIRECT_URL=x SECRET=y\n":              "line 1: DIRECT_URL shares its line",
		"DIRECT_URL=x\\\ny\n":                         "line 1: DIRECT_URL goes on in the next line",
		"A='x\nDIRECT_URL=it's\nB=y'\nDATABASE_URL=z": "line 1: the value of A has an unclosed quote",
		"\x7fELF\x00\x00":                             "not a text file",
		"\xff\xfeA\x00=":                              "not a text file",
		"A=1\n\xff\xfeB\x00=\x002\x00":                "mixes encodings",
	} {
		if _, err := Set([]byte(content), urls()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", content, err, want)
		}
	}
}

func TestShellReadsBackEveryAcceptedCharacter(t *testing.T) {
	var script, want, refused string
	for char := range rune(0x81) {
		v := Variable{"V", string(char) + "a:" + string(char)}
		line, err := v.Line()
		if err != nil {
			refused += string(char)
			continue
		}
		script += line + "\nprintf '%s\\n' \"$V\"\n"
		want += v.Value + "\n"
	}
	if got, err := exec.Command("sh", "-ec", script).CombinedOutput(); err != nil || string(got) != want {
		t.Errorf("got %v\n%s", err, got)
	}
	if got := refused[' ':]; got != "\"$'\\`\x7f\u0080" {
		t.Errorf("refused %q besides the control characters", got)
	}
}

func FuzzSet(f *testing.F) {
	for _, edit := range edits() {
		f.Add([]byte(edit[0]), "pg://a?b=c&d")
		f.Add(encoders()["UTF-16LE with BOM"](edit[0]), "x")
	}
	f.Fuzz(func(t *testing.T, content []byte, value string) {
		variables := []Variable{{"DATABASE_URL", value}}
		updated, err := Set(content, variables)
		if err != nil {
			return
		}
		if again, err := Set(updated, variables); err != nil || !bytes.Equal(again, updated) {
			t.Fatalf("%q became %q, and then %q, %v", content, updated, again, err)
		}
		enc := guessEncoding(content)
		oldText, text := enc.outline(content), enc.outline(updated)
		var values []string
		for _, a := range parse(text) {
			if a.name == "DATABASE_URL" {
				values = append(values, strings.Trim(a.value(text), `"'`))
			}
		}
		// A PostgreSQL URL may gain the old one's parameters.
		if !slices.Equal(slices.Compact(values), []string{value}) && !urlWithQuery.MatchString(value) {
			t.Fatalf("%q became %q, with the values %q", content, updated, values)
		}
		// Each stretch between the old values is still there, in order.
		rest, from := updated, 0
		for _, a := range append(parse(oldText), assignment{name: "DATABASE_URL", start: len(oldText), end: len(oldText)}) {
			if a.name != "DATABASE_URL" {
				continue
			}
			var found bool
			if _, rest, found = bytes.Cut(rest, content[from:enc.offset(a.start)]); !found {
				t.Fatalf("%q became %q", content, updated)
			}
			from = enc.offset(a.end)
		}
	})
}
