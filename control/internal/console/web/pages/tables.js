import { api } from '../lib/api.js'
import { fill, h, refill } from '../lib/dom.js'
import { bytes, number, plural } from '../lib/format.js'
import { mayWorkOn } from '../lib/rights.js'
import { paths } from '../lib/router.js'
import { button } from '../ui/buttons.js'
import { badge, segmented, table } from '../ui/content.js'
import { input } from '../ui/forms.js'
import { empty, loading } from '../ui/states.js'
import { runQuery } from './query-result.js'
import { openInEditor } from './sql.js'

const previewRows = 100
const maxListed = 500

/** @param {BranchContext} context */
export async function tablesPage(context) {
  const { branch, query, signal } = context
  /** @type {Table[]} */
  const tables = await api.list(`/v1/branches/${branch.id}/tables`, { signal })
  if (tables.length === 0) {
    return empty('table', 'No tables yet', 'Run your migrations against DIRECT_URL, or create a table as the owner in the SQL editor.',
      mayWorkOn(context, branch) && h('a', { class: 'button', href: paths.branch(branch.id, 'sql') }, 'Open the SQL editor'))
  }

  let chosen = tables.find(({ schema, name }) => schema === query.get('schema') && name === query.get('table')) ?? tables[0]
  const filter = input('filter', { type: 'search', 'aria-label': 'Filter tables', placeholder: 'Filter', oninput: showList })
  const list = h('nav', { 'aria-label': 'Tables' })
  const detail = h('div', { class: 'stack' }, tableView(context, chosen))

  function showList() {
    const found = tables.filter((each) => shortName(each).toLowerCase().includes(filter.value.trim().toLowerCase()))
    refill(list,
      found.slice(0, maxListed).map((each) => h('button', { 'aria-current': each === chosen, title: shortName(each), onclick: () => choose(each) }, shortName(each))),
      found.length === 0 && h('p', { class: 'hint' }, 'No table matches.'),
      found.length > maxListed && h('p', { class: 'hint' }, `Filter to find the other ${number(found.length - maxListed)}.`))
  }

  /** @param {Table} next */
  function choose(next) {
    chosen = next
    history.replaceState(null, '', `?${new URLSearchParams({ schema: next.schema, table: next.name })}`)
    showList()
    fill(detail, tableView(context, next))
  }

  showList()
  return h('div', { class: 'browser' }, h('div', { class: 'picker' }, filter, list), detail)
}

/**
 * @param {BranchContext} context
 * @param {Table} shown
 */
function tableView(context, shown) {
  const order = shown.primary_key.length > 0 ? ` ORDER BY ${shown.primary_key.map(quoted).join(', ')}` : ''
  const sql = `SELECT * FROM ${quoted(shown.schema)}.${quoted(shown.name)}${order} LIMIT ${previewRows};`
  const columns = columnsView(shown)
  const rows = h('div', { class: 'stack', hidden: true })

  /** @param {string} part */
  async function show(part) {
    columns.hidden = part !== 'columns'
    rows.hidden = !columns.hidden
    if (rows.hidden) return
    fill(rows, loading())
    fill(rows, (await runQuery(context, sql, 'ro')).view)
  }

  const summary = [
    shown.kind.replace('_', ' '),
    shown.partition_of && `partition of ${shortName(shown.partition_of)}`,
    shown.row_estimate && `about ${plural(shown.row_estimate, 'row')}`,
    shown.size_bytes > 0 && `${shown.size_estimated ? 'about ' : ''}${bytes(shown.size_bytes)}`,
  ]
  return [
    h('div', null, h('h2', null, shortName(shown)), h('p', { class: 'hint' }, summary.filter(Boolean).join(' · ')), shown.comment && h('p', null, shown.comment)),
    mayWorkOn(context, context.branch) && h('div', { class: 'row toolbar' },
      segmented('Part', [['columns', 'Columns'], ['rows', `First ${previewRows} rows`]], 'columns', show),
      button('Query', () => openInEditor(context, sql), { icon: 'play', small: true })),
    columns,
    rows,
  ]
}

/** @param {Table} shown */
function columnsView({ columns, primary_key: primary, unique_keys: unique, foreign_keys: foreign }) {
  /** @param {TableColumn} column */
  const rules = ({ name, nullable }) => [
    primary.includes(name) ? badge('primary key', 'good') : !nullable && badge('not null'),
    unique.filter((key) => key.columns.includes(name)).map((key) => badge(key.columns.length > 1 ? `unique (${key.columns.join(', ')})` : 'unique')),
    foreign.filter((key) => key.columns.includes(name)).map((key) =>
      badge(`→ ${shortName(key.references)}.${key.referenced_columns[key.columns.indexOf(name)]}`, 'info')),
  ]
  return table(columns, [
    { title: 'Column', cell: ({ name, comment }) => [h('code', null, name), comment && h('p', { class: 'hint' }, comment)] },
    { title: 'Type', cell: ({ type }) => h('code', { class: 'muted' }, type) },
    { title: 'Constraints', cell: (column) => h('div', { class: 'row' }, rules(column)) },
    { title: 'Default', class: 'optional text', cell: (column) => [column.identity && badge('identity'), column.generated && [badge('generated'), ' '], h('code', { class: 'muted' }, column.default)] },
  ])
}

/** @param {TableName} table */
function shortName({ schema, name }) {
  return schema === 'public' ? name : `${schema}.${name}`
}

/** @param {string} identifier */
function quoted(identifier) {
  return `"${identifier.replaceAll('"', '""')}"`
}
