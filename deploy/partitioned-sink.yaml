# An endless join spread over four sinks. Before applying it:
#
#   kubectl create secret generic cluster-key --from-file cluster.key
#
# and set the image to one built from deploy/Containerfile. Sources take --state
# and a --seed for each pod, from sink-0.sink:7470 to sink-3.sink:7470, and must be able to
# reach the pods' own addresses.
apiVersion: v1
kind: Service
metadata:
  name: sink
spec:
  clusterIP: None
  # A sink is ready only once its sources have found it.
  publishNotReadyAddresses: true
  selector:
    app: braid-sink
  ports:
    - {name: gossip-tcp, port: 7470, protocol: TCP}
    - {name: gossip-udp, port: 7470, protocol: UDP}
    - {name: data-udp, port: 7471, protocol: UDP}
    - {name: data-tcp, port: 7471, protocol: TCP}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sink
spec:
  serviceName: sink
  replicas: 4
  # The sources wait for all four, so no pod is ready before the others have started.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app: braid-sink
  template:
    metadata:
      labels:
        app: braid-sink
    spec:
      terminationGracePeriodSeconds: 60
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
      containers:
        - name: braid
          image: registry.example.com/braid:latest
          args:
            - join
            - "@flights"
            - "@weather:3"
            - --on=origin
            - --time=time
            - --asof=backward
            - --partition=$(INDEX)/4
            - --name=sink-$(INDEX)
            # The brackets suit IPv4 and IPv6 alike.
            - --bind=[$(POD_IP)]:7470
            - --seed=sink-0.sink:7470
            - --key-file=/etc/braid/cluster.key
            - --state=/data/state-$(INDEX)
            - --memory=512MiB
            - --metrics=[$(POD_IP)]:9470
            - --log-format=json
            - --output=/data/part-$(INDEX).parquet
            - --roll-every=10m
          env:
            - name: INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
          readinessProbe:
            httpGet: {path: /readyz, port: 9470}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: key, mountPath: /etc/braid, readOnly: true}
            - {name: data, mountPath: /data}
            - {name: spill, mountPath: /tmp}
      volumes:
        - name: key
          secret: {secretName: cluster-key, defaultMode: 0440}
        - name: spill
          emptyDir: {}
  # The state and the unfinished output belong together, so they share a volume.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
