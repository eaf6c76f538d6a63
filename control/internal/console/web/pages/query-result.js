// Runs SQL in a branch, and shows what came of it.
import { api, ApiError } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { messageOf, number, plural } from '../lib/format.js'
import { paths } from '../lib/router.js'
import { badge, codeBlock, notice } from '../ui/content.js'
import { dialog } from '../ui/dialogs.js'

const maxCellLength = 80
const numericType = /^(smallint|integer|bigint|int[248]|numeric|real|double precision|float[48]|money)(\(.*\))?$/

/**
 * @param {BranchContext} context
 * @param {string} sql
 * @param {string} role
 * @returns {Promise<{view: Child, position?: number}>} position is that of an error, in characters from 1.
 */
export async function runQuery({ branch, project }, sql, role) {
  try {
    return { view: resultView(await api.post(`/v1/branches/${branch.id}/query`, { sql, role })) }
  } catch (error) {
    if (!(error instanceof ApiError)) throw error
    /** @type {QueryResult | undefined} */
    const result = error.body.result
    const roles = result?.error?.hint?.includes('axm roles add') && h('a', { class: 'button small', href: paths.branch(branch.id, 'roles') }, 'Open the roles')
    if (result) return { view: resultView(result, roles), position: result.error?.position }
    const rules = error.status === 403 && h('a', { class: 'button small', href: paths.project(project.id, 'network') }, 'Network rules')
    const unsure = error.status === 0 && role !== 'ro' && ' The statements may have run: look before you repeat them.'
    return { view: notice('bad', [messageOf(error), unsure], rules) }
  }
}

/**
 * @param {QueryResult} result
 * @param {Child} [remedy] Stands beside its error.
 */
function resultView({ statements, notices, notices_truncated: moreNotices, error }, remedy) {
  return [
    error && notice('bad', report(error), remedy),
    notices.length > 0 && notice('info', [notices.map(report), moreNotices && h('p', { class: 'hint' }, 'Further notices were left out.')]),
    statements.filter(({ command, rows }) => command || rows.length > 0).map(statementView),
    !error && statements.length === 0 && notice('info', 'There was no statement to run.'),
  ]
}

/** @param {SQLReport} report */
function report({ severity, code, message, detail, hint, where }) {
  return h('div', { class: 'report' },
    h('p', null, h('strong', null, `${severity} ${code}: `), message),
    [detail, hint, where].map((line) => line && h('p', { class: 'hint' }, line)))
}

/** @param {Statement} statement */
function statementView({ command, columns, rows, truncated, rolled_back: undone, duration_ms: ms }) {
  const classes = columns.map(({ type }) => numericType.test(type) && 'number')
  return h('section', { class: 'statement' },
    h('div', { class: 'row' },
      command && h('code', null, command),
      h('span', { class: 'hint' }, columns.length > 0 && `${plural(rows.length, 'row')} · `, `${number(ms, 1)} ms`),
      truncated && badge('Further rows were left out', 'warn'),
      undone && badge('Rolled back', 'warn')),
    columns.length > 0 && h('div', { class: 'table rows', tabindex: 0, role: 'region', 'aria-label': 'Rows' }, h('table', null,
      h('thead', null, h('tr', null, columns.map(({ name, type }, at) => h('th', { scope: 'col', class: classes[at] }, h('strong', null, name), ' ', type)))),
      h('tbody', null, rows.map((row) => h('tr', null, row.map((value, at) => h('td', { class: classes[at] }, cell(columns[at].name, value)))))))))
}

/**
 * @param {string} column
 * @param {string | null} value
 */
function cell(column, value) {
  if (value === null) return h('i', { class: 'muted' }, 'NULL')
  const [start] = value.slice(0, maxCellLength).split('\n')
  if (start === value) return value
  return [start, h('button', { class: 'expand', 'aria-label': 'Show the whole value', onclick: () => dialog({ title: column, wide: true }, codeBlock('the value', value)) }, '…')]
}
