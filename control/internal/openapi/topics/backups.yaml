paths:
  /v1/branches/{id}/backups:
    post:
      operationId: createBackup
      tags: [Backups]
      summary: Back up an active or expired branch
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/prefer"
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                expires_in:
                  $ref: "#/components/schemas/Duration"
                  description: At most 10y. Without it, the backup stays until it is deleted.
      responses:
        "201": {$ref: "#/components/responses/Backup"}
        "202": {$ref: "#/components/responses/BackupWithJob"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listBranchBackups
      tags: [Backups]
      summary: List a branch's backups, newest first
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/backupKind"
        - $ref: "#/components/parameters/backupStatus"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200": {$ref: "#/components/responses/BackupPage"}
        default: {$ref: "#/components/responses/Error"}
  /v1/projects/{id}/backups:
    get:
      operationId: listProjectBackups
      tags: [Backups]
      summary: List a project's backups, newest first
      description: Those of deleted branches are among them.
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: branch_id, in: query, schema: {type: string, minLength: 1, maxLength: 100}}
        - $ref: "#/components/parameters/backupKind"
        - $ref: "#/components/parameters/backupStatus"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200": {$ref: "#/components/responses/BackupPage"}
        default: {$ref: "#/components/responses/Error"}
  /v1/backups/{id}:
    get:
      operationId: getBackup
      tags: [Backups]
      summary: Read a backup's record
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200": {$ref: "#/components/responses/Backup"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: deleteBackup
      tags: [Backups]
      summary: Delete a backup that is not being made or restored
      description: A member may delete the manual backups that they took, and an owner any.
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/prefer"
      responses:
        "200": {$ref: "#/components/responses/Backup"}
        "202": {$ref: "#/components/responses/BackupWithJob"}
        default: {$ref: "#/components/responses/Error"}
  /v1/backups/{id}/download:
    get:
      operationId: downloadBackup
      tags: [Backups]
      summary: Download a backup's archive, for pg_restore
      description: Each call is recorded in the audit trail. An archive that has been altered breaks off before its last bytes.
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: code, in: query, description: "From a download link, in place of a session's X-CSRF-Token.", schema: {type: string, maxLength: 200}}
      responses:
        "200":
          description: A pg_dump archive in the custom format.
          headers:
            Content-Length: {schema: {type: integer}}
            Repr-Digest: {description: "The SHA-256, as RFC 9530 writes it.", schema: {type: string}}
            X-Checksum-Sha256: {description: The SHA-256 in hexadecimal., schema: {type: string}}
          content:
            application/octet-stream: {}
        default: {$ref: "#/components/responses/Error"}
  /v1/backups/{id}/restore:
    post:
      operationId: restoreBackup
      tags: [Backups]
      summary: Restore a backup into a new branch, or in place
      description: >-
        In place, which only owners may ask for, the branch keeps its id, URLs and passwords, its connections close,
        and its old content becomes a backup. If the restore fails, the old content stays.
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/prefer"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              description: Either slug, perhaps with lifespan or expires_at; or branch_id and confirm.
              additionalProperties: false
              properties:
                slug: {$ref: "#/components/schemas/Slug"}
                lifespan: {$ref: "#/components/schemas/Lifespan"}
                expires_at: {$ref: "#/components/schemas/TimeOrNull"}
                branch_id: {type: string, description: "An active branch of the backup's project, or br_main."}
                confirm: {type: string, description: That branch's slug.}
      responses:
        "200":
          description: The branch that was restored in place.
          content:
            application/json:
              schema:
                $ref: "#/components/schemas/BranchFields"
                unevaluatedProperties: false
                properties:
                  previous_backup_id: {$ref: "#/components/schemas/BackupID", description: The backup of what the branch held before.}
        "201": {$ref: "#/components/responses/CreatedBranch"}
        "202": {$ref: "#/components/responses/BranchWithJob"}
        default: {$ref: "#/components/responses/Error"}
components:
  parameters:
    backupKind: {name: kind, in: query, schema: {$ref: "#/components/schemas/BackupKind"}}
    backupStatus:
      name: status
      in: query
      description: Deleted backups are listed only when this is deleted.
      schema: {$ref: "#/components/schemas/BackupStatus"}
  responses:
    Backup:
      description: The backup.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Backup"}
    BackupWithJob:
      description: The backup as it stands, and the job that is working on it.
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/BackupFields"
            unevaluatedProperties: false
            required: [job_id]
            properties:
              job_id: {$ref: "#/components/schemas/JobID"}
    BackupPage:
      description: One page of backups.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [data, pagination]
            properties:
              data: {type: array, items: {$ref: "#/components/schemas/Backup"}}
              pagination: {$ref: "#/components/schemas/Pagination"}
  schemas:
    BackupID: {type: string, pattern: ^bkp_}
    BackupKind: {type: string, enum: [scheduled, manual, before_restore]}
    BackupStatus: {type: string, enum: [creating, available, damaged, failed, deleting, deleted]}
    BackupFields:
      type: object
      required: [id, project_id, branch_id, branch_slug, kind, status, holds, size_bytes, sha256, created_by, created_at, finished_at, expires_at, verified_at, verification]
      properties:
        id: {$ref: "#/components/schemas/BackupID"}
        project_id: {type: string, pattern: ^proj_}
        branch_id: {type: string, pattern: ^br_, description: The branch may be gone.}
        holds: {$ref: "#/components/schemas/Holds"}
        branch_slug: {type: string, description: The slug that the branch had then.}
        kind: {$ref: "#/components/schemas/BackupKind"}
        status: {$ref: "#/components/schemas/BackupStatus"}
        size_bytes: {type: [integer, "null"], description: The archive's length.}
        sha256: {type: [string, "null"], description: The archive's checksum in hexadecimal.}
        failure: {type: string, description: "Why it could not be made or deleted, or why it is damaged: its archive is missing or altered, or a trial restore failed."}
        warnings: {type: array, items: {type: string}, description: What a restore leaves out or changes.}
        created_by: {$ref: "#/components/schemas/ActorID"}
        created_at: {$ref: "#/components/schemas/Time"}
        finished_at: {$ref: "#/components/schemas/TimeOrNull"}
        expires_at: {$ref: "#/components/schemas/TimeOrNull"}
        verified_at: {$ref: "#/components/schemas/TimeOrNull", description: When a trial last restored it.}
        verification: {type: [string, "null"], enum: [schema, full, null], description: Whether that trial restored the rows too.}
    Backup:
      $ref: "#/components/schemas/BackupFields"
      unevaluatedProperties: false
