package command

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// maxQuotedBytes is how much of a client's arguments an error repeats.
const maxQuotedBytes = 128

// Table is the set of a server's commands. Once the server runs it does not change,
// so connections may use it without the executor's lock.
type Table struct {
	all    []*Spec
	byName map[string]*Spec
	index  nameIndex
}

// NewTable builds a table from copies of the specs. It panics on a malformed or repeated spec.
func NewTable(families ...[]Spec) *Table {
	table := &Table{}
	table.byName = table.add(slices.Concat(families...), nil)
	table.index = newNameIndex(table.byName)
	return table
}

// add completes specs in place, and returns them by name.
func (t *Table) add(specs []Spec, parent *Spec) map[string]*Spec {
	byName := make(map[string]*Spec, len(specs))
	for i := range specs {
		spec := &specs[i]
		spec.Parent = parent
		spec.FullName = spec.Name
		if parent != nil {
			spec.FullName = parent.Name + "|" + spec.Name
		}
		if problem := spec.problem(); problem != "" {
			panic(fmt.Sprintf("command %q %s", spec.FullName, problem))
		}
		if byName[spec.Name] != nil {
			panic(fmt.Sprintf("command %q is defined twice", spec.FullName))
		}
		byName[spec.Name] = spec
		spec.Index = len(t.all)
		t.all = append(t.all, spec)

		if len(spec.Subcommands) > 0 {
			t.addSubcommands(spec)
		}
		spec.Categories = spec.Categories.withImplied(spec.Flags)
		spec.FirstKey = spec.Keys.firstFixed()
		if _, _, _, exact := spec.Keys.Legacy(); !exact {
			spec.Flags |= MovableKeys
		}
	}
	return byName
}

func (t *Table) addSubcommands(spec *Spec) {
	spec.Subcommands = slices.Clone(spec.Subcommands)
	if !slices.ContainsFunc(spec.Subcommands, func(sub Spec) bool { return sub.Name == "help" }) {
		spec.Subcommands = append(spec.Subcommands, helpSpec(spec))
	}
	spec.subcommands = newNameIndex(t.add(spec.Subcommands, spec))
	if spec.Run == nil {
		// A mere container is in no category of its family, so that "+@keyspace" is decided per subcommand.
		spec.Categories = 0
	}
}

func (s *Spec) problem() string {
	switch {
	case s.Name == "" || s.Name != lower(s.Name):
		return "needs a name in lower case"
	case s.Arity == 0:
		return "has no arity"
	case s.Run == nil && (len(s.Subcommands) == 0 || s.Accepts(1)):
		return "has no handler"
	case s.FirstMember > 0 && (s.FirstMember >= max(s.Arity, -s.Arity) || s.Keys.firstFixed() != 1):
		return "needs a key and its FirstMember in every call"
	case s.Parent != nil && len(s.Subcommands) > 0:
		return "nests subcommands"
	case s.FindKeys == nil && (s.Keys.flags().Has(Incomplete|VariableFlags) || slices.ContainsFunc(s.Keys, KeySpec.Unknown)):
		return "needs FindKeys"
	}
	return ""
}

// All lists every command, each followed by its subcommands, in the order of Spec.Index.
// The caller must not change it.
func (t *Table) All() []*Spec { return t.all }

// Len counts commands and subcommands.
func (t *Table) Len() int { return len(t.all) }

// Lookup finds a top-level command in any letter case. It returns nil if there is none.
func (t *Table) Lookup(name []byte) *Spec { return t.index.find(name) }

// Find is Lookup for a name that may also be "command|subcommand".
func (t *Table) Find(fullName string) *Spec {
	name, sub, nested := strings.Cut(fullName, "|")
	spec := t.Lookup([]byte(name))
	if spec == nil || !nested {
		return spec
	}
	return spec.Subcommand([]byte(sub))
}

// Resolve finds the command or subcommand that args call for, and checks its arity.
// If the call cannot run, refusal is the error to reply with; spec is then still set
// if only the arity was wrong, so that the rejection can be counted. args must not be empty.
func (t *Table) Resolve(args [][]byte) (spec *Spec, refusal string) {
	spec = t.index.find(args[0])
	if spec == nil {
		return nil, unknownCommand(args)
	}
	if len(spec.Subcommands) > 0 && len(args) > 1 {
		spec = spec.Subcommand(args[1])
		if spec == nil {
			return nil, fmt.Sprintf("ERR unknown subcommand '%s'. Try %s HELP.",
				quotable(args[1], maxQuotedBytes), bytes.ToUpper(args[0]))
		}
	}
	if !spec.Accepts(len(args)) {
		return spec, spec.ArityError()
	}
	return spec, ""
}

// Clone returns a table of the same Specs, which a Rename of this one leaves alone.
func (t *Table) Clone() *Table {
	return &Table{all: t.all, byName: maps.Clone(t.byName), index: t.index}
}

// Rename makes a command answer to newName only, or to no name if that is empty.
// It is for rename-command, before the table is shared. The Spec keeps its names.
func (t *Table) Rename(name, newName string) error {
	name = lower(name)
	newName = lower(newName)
	spec := t.byName[name]
	if spec == nil {
		return fmt.Errorf("there is no command %q", name)
	}
	if newName != name && t.byName[newName] != nil {
		return fmt.Errorf("the new name of %q is already a command", name)
	}
	delete(t.byName, name)
	if newName != "" {
		t.byName[newName] = spec
	}
	t.index = newNameIndex(t.byName)
	return nil
}

func unknownCommand(args [][]byte) string {
	var quoted string
	for _, arg := range args[1:] {
		if len(quoted) >= maxQuotedBytes {
			break
		}
		quoted += "'" + quotable(arg, maxQuotedBytes-len(quoted)) + "' "
	}
	return "ERR unknown command '" + quotable(args[0], maxQuotedBytes) + "', with args beginning with: " + quoted
}

// quotable makes an argument fit for an error line: cut at limit or at a zero byte, and on one line.
func quotable(arg []byte, limit int) string {
	arg, _, _ = bytes.Cut(arg[:min(len(arg), limit)], []byte{0})
	text := bytes.Clone(arg)
	for i, letter := range text {
		if letter == '\r' || letter == '\n' {
			text[i] = ' '
		}
	}
	return string(text)
}
