import { fill, h } from '../lib/dom.js'
import { navigate, paths } from '../lib/router.js'
import { button } from '../ui/buttons.js'
import { notice, segmented } from '../ui/content.js'
import { empty, loading } from '../ui/states.js'
import { runQuery } from './query-result.js'

/**
 * SQL can hold secrets, so a draft is neither stored nor put in the address.
 * @type {Map<string, string>}
 */
const drafts = new Map()

/** @param {BranchContext} context */
const draftKey = ({ me, branch }) => `${me.id} ${branch.id}`

/**
 * Goes to the editor, with a statement below the draft.
 * @param {BranchContext} context
 * @param {string} sql
 */
export function openInEditor(context, sql) {
  drafts.set(draftKey(context), [drafts.get(draftKey(context)), sql].filter(Boolean).join('\n\n'))
  return navigate(paths.branch(context.branch.id, 'sql'))
}

/** @param {BranchContext} context */
export function sqlPage(context) {
  let role = 'ro'
  const editor = h('textarea', { class: 'editor', 'aria-label': 'SQL', rows: 8, spellcheck: 'false', autocapitalize: 'off', placeholder: 'SELECT now();', onkeydown },
    drafts.get(draftKey(context)))
  editor.addEventListener('input', () => drafts.set(draftKey(context), editor.value))
  const runButton = button('Run', run, { kind: 'primary', icon: 'play' })
  const warning = h('div', { class: 'stack' })
  const output = h('div', { class: 'stack' }, empty('database', 'Results appear here', 'Each run is a session of its own, so settings and open transactions do not carry over.'))

  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    if (event.key !== 'Enter' || !(event.ctrlKey || event.metaKey)) return
    event.preventDefault()
    runButton.click()
  }

  async function run() {
    const { value, selectionStart: start, selectionEnd: end } = editor
    const [offset, sql] = start < end ? [start, value.slice(start, end)] : [0, value]
    if (!sql.trim()) return editor.focus()
    fill(output, loading())
    const { view, position } = await runQuery(context, sql, role)
    fill(output, view)
    if (!position || editor.value !== value) return
    // PostgreSQL counts characters, and the editor UTF-16 units.
    const at = offset + [...sql].slice(0, position - 1).join('').length
    editor.focus()
    editor.setSelectionRange(at, at)
    const lines = value.slice(0, at).split('\n')
    output.querySelector('.report')?.append(h('p', { class: 'hint' }, `Line ${lines.length}, column ${[...lines[lines.length - 1]].length + 1}.`))
  }

  /** @param {string} chosen */
  function chooseRole(chosen) {
    role = chosen
    fill(warning, role !== 'ro' && context.branch.protected && notice('warn', 'This is main. What you change here is committed at once.'))
  }

  return [
    editor,
    h('div', { class: 'row toolbar' },
      runButton,
      segmented('Role', [['ro', 'Read only'], ['rw', 'Read and write'], ['owner', 'Owner']], role, chooseRole),
      h('span', { class: 'hint optional' }, h('kbd', null, /Mac/.test(navigator.platform) ? '⌘ Enter' : 'Ctrl Enter'), ' runs the selection, or else everything.')),
    warning,
    output,
  ]
}
