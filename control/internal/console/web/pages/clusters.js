import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { bytes, number, sentence } from '../lib/format.js'
import { button, menu } from '../ui/buttons.js'
import { badge, facts, notice, pageHeader, status, table } from '../ui/content.js'
import { dialog, formDialog } from '../ui/dialogs.js'
import { checkbox, field, input } from '../ui/forms.js'
import { live } from '../ui/states.js'
import { toast } from '../ui/toast.js'

/** @param {Cluster} cluster */
const pathOf = (cluster) => `/v1/clusters/${cluster.id}`

/** @param {Context} context */
export function clustersPage(context) {
  /** @type {ReturnType<typeof live>} */
  const list = live(context, () => api.list('/v1/clusters', { signal: context.signal }), render, 5000)

  /** @param {Cluster[]} clusters */
  function render(clusters) {
    return [
      !clusters.some((cluster) => cluster.accepts_projects) && notice('warn', 'Every cluster is closed, so new projects can only be dedicated, on an open host.'),
      clusters.map(({ health }) => health.error && notice('bad', sentence(health.error))),
      table(clusters, [
        { title: 'Cluster', class: 'text', cell: (cluster) => [h('strong', null, cluster.name), ' ', !cluster.accepts_projects && badge('closed', 'warn')] },
        { title: 'Health', cell: ({ health }) => status(health.status) },
        { title: 'PostgreSQL', class: 'optional', cell: ({ health }) => health.version },
        { title: 'Projects', class: 'number optional', cell: ({ load }) => number(load.projects) },
        { title: 'Branches', class: 'number optional', cell: ({ load }) => number(load.branches) },
        { title: 'Storage', class: 'number optional', cell: ({ load }) => bytes(load.storage_bytes) },
        {
          title: 'Connections',
          class: 'number optional',
          cell: ({ health, load }) => health.status === 'healthy' && `${number(load.connections)} of ${number(load.max_connections)}`,
        },
        { title: 'Actions', class: 'actions', cell: (cluster) => menu(`Actions for ${cluster.name}`, actionsFor(cluster, list.reload)) },
      ]),
    ]
  }

  return [
    pageHeader('Clusters', 'A new project with a shared main goes to the healthy open cluster with the fewest branches, and stays there.',
      button('Register a cluster', () => register(list.reload), { kind: 'primary', icon: 'plus' })),
    list,
  ]
}

/**
 * @param {Cluster} cluster
 * @param {() => Promise<void>} reload
 */
function actionsFor(cluster, reload) {
  const toggle = async () => {
    await api.patch(pathOf(cluster), { accepts_projects: !cluster.accepts_projects })
    await reload()
  }
  return [
    { label: 'Details', action: async () => showDetails(await api.get(pathOf(cluster))) },
    { label: cluster.accepts_projects ? 'Close to new projects' : 'Open to new projects', action: toggle },
    ...(cluster.default ? [] : [
      { label: 'Change URL or CA', action: () => changeAddress(cluster, reload) },
      { label: 'Remove', danger: true, action: () => remove(cluster, reload) },
    ]),
  ]
}

/** @param {Cluster} cluster */
function showDetails({ name, id, hosts, health, admin_role: role, sslmode, has_ca_certificate: ownCA, warnings = [] }) {
  dialog({ title: `Cluster ${name}`, wide: true }, h('div', { class: 'stack' },
    facts([
      ['Id', h('code', null, id)], ['Hosts', hosts.join(', ')], ['Primary', health.primary_host ?? 'Not seen yet'],
      ['Admin role', role], ['sslmode', ownCA ? `${sslmode}, with a CA of its own` : sslmode],
    ]),
    warnings.length ? warnings.map(({ message }) => notice('warn', message)) : notice('good', 'Every feature works on this cluster.')))
}

/** @param {boolean} isNew */
function addressFields(isNew) {
  return [
    field('Admin URL', input('url', { type: 'password', required: isNew, maxlength: 4096, placeholder: 'postgresql://admin:PASSWORD@pg1,pg2/postgres' }),
      isNew ? 'The role needs CREATEDB and CREATEROLE. List the primary and its standbys.' : 'Leave it empty to keep the present one.'),
    field('CA certificate', h('textarea', { name: 'ca_certificate', rows: 4, spellcheck: 'false', placeholder: '-----BEGIN CERTIFICATE-----' }),
      isNew ? 'Remote servers are verified by it, or else by the system’s authorities.' : 'Leave it empty to keep the present one.'),
  ]
}

/** @param {Record<string, string>} values */
function addressOf({ url, ca_certificate: pem }) {
  return { url: url.trim() || undefined, ca_certificate: pem.trim() || undefined }
}

/** @param {() => Promise<void>} reload */
function register(reload) {
  formDialog({
    title: 'Register a cluster',
    fields: [
      field('Name', input('name', { required: true, maxlength: 40, placeholder: 'pg-2' })),
      addressFields(true),
      checkbox('accepts_projects', 'Give it new projects from now on', true),
    ],
    submit: 'Register cluster',
    action: (values) => api.post('/v1/clusters', { name: values.name.trim(), ...addressOf(values), accepts_projects: Boolean(values.accepts_projects) }),
    done: (cluster) => reload().then(() => showDetails(cluster)),
  })
}

/**
 * @param {Cluster} cluster
 * @param {() => Promise<void>} reload
 */
function changeAddress(cluster, reload) {
  formDialog({
    title: `Change the way to ${cluster.name}`,
    description: 'For a new password, other hosts or a new CA. It moves no data.',
    fields: addressFields(false),
    submit: 'Check and save',
    action: (values) => api.patch(pathOf(cluster), addressOf(values)),
    done: (changed) => reload().then(() => changed.warnings && showDetails(changed)),
  })
}

/**
 * @param {Cluster} cluster
 * @param {() => Promise<void>} reload
 */
function remove(cluster, reload) {
  formDialog({
    title: `Remove ${cluster.name}`,
    description: 'It must hold no project. AxiomDB forgets its password, and does not touch the server.',
    confirm: cluster.name,
    submit: 'Remove cluster',
    danger: true,
    action: () => api.delete(pathOf(cluster)),
    done() {
      toast(`${cluster.name} is removed.`)
      return reload()
    },
  })
}
