import { api } from '../lib/api.js'
import { fill, h } from '../lib/dom.js'
import { projectName, relative } from '../lib/format.js'
import { mayWorkOn } from '../lib/rights.js'
import { paths } from '../lib/router.js'
import { recall, remember } from '../lib/storage.js'
import { button } from '../ui/buttons.js'
import { card, codeBlock, labelled, notice, segmented } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { field, select } from '../ui/forms.js'
import { urlList, withoutPasswords } from '../ui/secrets.js'
import { empty } from '../ui/states.js'
import { toast } from '../ui/toast.js'
import { snippets } from './snippets.js'

/** @param {BranchContext} context */
export async function connectPage(context) {
  const { branch, project, me, role, can, signal } = context
  if (role === 'viewer') return empty('lock', 'Viewers cannot see passwords', 'To connect to this branch, ask one of the project’s owners to make you a developer or a member.')
  if (role === 'developer' && !mayWorkOn(context, branch)) {
    return branch.holds === 'real'
      ? empty('lock', 'This branch holds real rows', 'A developer sees its schema, and connects only to branches without real rows. Make a branch of it to work in.')
      : empty('lock', 'This branch is on a shared cluster', 'A developer connects only to dedicated branches. An owner chooses the hosting of new branches in the project’s settings.')
  }
  if (!mayWorkOn(context, branch)) return empty('lock', 'This token cannot open this branch', 'A ci token opens only the branches that ci tokens made.')
  if (branch.status !== 'active') return empty('plug', `This branch is ${branch.status === 'failed' ? 'not usable' : branch.status}`, 'Only an active branch takes connections.')

  /** @type {[Credentials, boolean]} */
  const [credentials, closed] = await Promise.all([api.get(`/v1/branches/${branch.id}/credentials`, { signal }), admitsNoOne(context)])
  const { list: urls, reveal } = urlList([
    ['DATABASE_URL', 'For the application. Pooled; reads and writes rows.', credentials.database_url],
    ['DIRECT_URL', 'For migrations and dumps. Direct; owns the schema.', credentials.direct_url],
    ['OWNER_POOLED_URL', 'For job queues that make their own tables. Pooled; owns the schema.', credentials.owner_pooled_url],
    ['Read-only URL', 'For reports. Pooled; only reads.', credentials.readonly_url],
  ])
  const whose = me.kind === 'user'
    ? 'These passwords are your own, and end when your access does. A deployed application should take its URLs through a service token.'
    : 'These passwords are this token’s own, and end when it is revoked.'

  const name = `${projectName(project)}/${branch.slug}`
  return [
    closed && notice('warn', 'The project’s network policy admits no address yet, so every login is refused.', h('a', { class: 'button small', href: paths.project(project.id, 'network') }, 'Allow an address')),
    card({ title: 'Connection URLs', description: `${whose} Copying gives the whole URL.`, actions: [reveal, can('owner') && button('Rotate', () => rotate(context), { icon: 'refresh' })] }, urls),
    driverCard(credentials),
    card({ title: 'From the command line' },
      labelled('Write the URLs to .env', codeBlock('the command for .env', `axm env ${name} --write .env`)),
      labelled('Open psql', codeBlock('the command for psql', `axm psql ${name}`))),
  ]
}

/** @param {ProjectContext} context */
async function admitsNoOne({ project, can, signal }) {
  if (project.network_mode !== 'restricted' || !can('viewer')) return false
  return (await api.get(`/v1/projects/${project.id}/network/rules`, { query: { limit: 1 }, signal })).data.length === 0
}

/** @param {Credentials} credentials */
function driverCard(credentials) {
  const dotenv = `DATABASE_URL="${credentials.database_url}"\nDIRECT_URL="${credentials.direct_url}"\n`
  const files = h('div', { class: 'stack' })

  /** @param {string | null} name */
  function show(name) {
    const snippet = snippets.find((candidate) => candidate.name === name) ?? snippets[0]
    fill(files,
      snippet.files.map(([file, text]) => labelled(h('strong', null, file), codeBlock(file, text))),
      snippet.note && h('p', { class: 'hint' }, snippet.note))
    return snippet.name
  }

  return card({ title: 'In your application', actions: button('CA certificate', saveCertificate, { icon: 'download' }) },
    segmented('Driver', snippets.map(({ name }) => [name, name]), show(recall('driver')), (name) => remember('driver', show(name))),
    labelled(h('strong', null, '.env'), codeBlock('.env', dotenv, withoutPasswords(dotenv))),
    files)
}

async function saveCertificate() {
  const { status } = await fetch('/ca.crt')
  if (status === 404) return toast('This server was given its certificate, so it has no CA of its own to save.', 'warn')
  h('a', { href: '/ca.crt', download: 'ca.crt' }).click()
}

/** @param {BranchContext} context */
async function rotate({ branch, refresh, signal }) {
  /** @type {BranchRole[]} */
  const roles = await api.list(`/v1/branches/${branch.id}/roles`, { signal })
  /** @type {[string, string][]} */
  const added = roles.filter((role) => role.login && role.status === 'active').map(({ name }) => [name, name])
  formDialog({
    title: `Rotate the passwords of ${branch.slug}`,
    description: 'Everyone gets new passwords and branch tokens for it. When the old ones stop, connections that were made with them close.',
    fields: [
      field('Role', select('role', [['', 'All'], ['rw', 'rw (DATABASE_URL)'], ['owner', 'owner (DIRECT_URL, OWNER_POOLED_URL)'], ['ro', 'ro (read-only URL)'], ...added])),
      field('Old passwords stop', select('overlap', [['0s', 'At once, for a leak'], ['1h', 'In 1 hour'], ['1d', 'In 1 day'], ['7d', 'In 7 days'], ['30d', 'In 30 days']], '1h'), 'Deploy the new URLs before then.'),
    ],
    confirm: branch.slug,
    submit: 'Rotate passwords',
    danger: true,
    action: ({ role, overlap }) => api.post(`/v1/branches/${branch.id}/credentials/rotate`, { role: role || undefined, overlap }),
    done({ previous_expires_at: end }) {
      toast(Date.parse(end) - Date.now() > 60_000 ? `Rotated. The old passwords stop ${relative(end)}.` : 'Rotated. The old passwords have stopped.')
      return refresh()
    },
  })
}
